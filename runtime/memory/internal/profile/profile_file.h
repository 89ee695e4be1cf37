// COPPICE_PROFILE=FILE: a heap profile of the whole run, written as the process exits.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_PROFILE_FILE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_PROFILE_FILE_H_

namespace coppice::internal {

// Reads the variable, once, at start-up. It does not allocate.
void ChooseProfileFile();
bool HasProfileFile();

// A failure is reported on standard error.
void WriteProfileFile();

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_PROFILE_FILE_H_
