// toylink as a function.

#ifndef COPPICE_TOOLS_TOYLINK_DRIVER_DRIVER_H_
#define COPPICE_TOOLS_TOYLINK_DRIVER_DRIVER_H_

#include <cstdint>
#include <span>

namespace llvm {
class raw_fd_ostream;
class raw_ostream;
}  // namespace llvm

namespace coppice::toylink {

// Whose command line toylink takes.
enum class Dialect : uint8_t { kGnu, kNvlink };

// Runs one command line, given without the program's name, and returns the exit status. Whatever
// happens, no arena is left afterwards. One call at a time: it installs an out-of-memory handler.
int Main(std::span<const char* const> arguments, llvm::raw_fd_ostream& out, llvm::raw_ostream& err,
         Dialect dialect = Dialect::kGnu);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_DRIVER_DRIVER_H_
