// A specialised engine gives the bytes of the general one, so no result shows whether it ran. Each says so
// here when it takes a job, and tests/support/engines.py listens.
#pragma once

namespace gpumesh {

// `name` is a literal. It costs next to nothing unless a test is listening.
void note_engine(const char* name);

}  // namespace gpumesh
