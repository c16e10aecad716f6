"""Enlarge and warp images on triangle meshes that follow their edges."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from gpumesh._geometry.lens import Lens
from gpumesh._geometry.rotation import rotation_map
from gpumesh._resample.functions import resize, rotate, warp
from gpumesh._resample.pixel_mesh import PixelMesh, diagonals
from gpumesh.backends import available_backends
from gpumesh.backends.cpu import get_num_threads, set_num_threads

if TYPE_CHECKING:
    from gpumesh import metrics
    from gpumesh._datasets.batches import ResizeBatch
    from gpumesh._datasets.folder import FolderSummary, resize_folder
    from gpumesh._datasets.stream import resize_iter
    from gpumesh._files.convert import resize_file
    from gpumesh._files.errors import LossWarning
    from gpumesh._mesh.fit import fit_mesh
    from gpumesh._mesh.model import Mesh, load_mesh
    from gpumesh._mesh.render import normal_map
    from gpumesh._resample.transform import Resize
    from gpumesh._video.file import resize_video
    from gpumesh._video.scaler import FrameScaler

__version__ = "0.1.0"

__all__ = [
    "FolderSummary",
    "FrameScaler",
    "Lens",
    "LossWarning",
    "Mesh",
    "PixelMesh",
    "Resize",
    "ResizeBatch",
    "available_backends",
    "diagonals",
    "fit_mesh",
    "get_num_threads",
    "load_mesh",
    "metrics",
    "normal_map",
    "resize",
    "resize_file",
    "resize_folder",
    "resize_iter",
    "resize_video",
    "rotate",
    "rotation_map",
    "set_num_threads",
    "warp",
]

# Imported on first use, to keep `import gpumesh` quick. A name that ends its module's path is that module.
_LAZY = {
    "FolderSummary": "gpumesh._datasets.folder",
    "FrameScaler": "gpumesh._video.scaler",
    "LossWarning": "gpumesh._files.errors",
    "Mesh": "gpumesh._mesh.model",
    "fit_mesh": "gpumesh._mesh.fit",
    "load_mesh": "gpumesh._mesh.model",
    "metrics": "gpumesh.metrics",
    "normal_map": "gpumesh._mesh.render",
    "Resize": "gpumesh._resample.transform",
    "ResizeBatch": "gpumesh._datasets.batches",
    "resize_file": "gpumesh._files.convert",
    "resize_folder": "gpumesh._datasets.folder",
    "resize_iter": "gpumesh._datasets.stream",
    "resize_video": "gpumesh._video.file",
}

# Pickles of the first release look for Lens and Resize in modules of these names.
sys.modules.update({f"{__name__}.{name}": sys.modules[__name__] for name in ("_lens", "_transform")})

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module 'gpumesh' has no attribute {name!r}")
        module = importlib.import_module(_LAZY[name])
        globals()[name] = module if module.__name__ == f"gpumesh.{name}" else getattr(module, name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
