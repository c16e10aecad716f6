"""resize, warp and rotate. A call goes functions → options → dispatch → operations → stages."""
