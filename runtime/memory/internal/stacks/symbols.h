// Names frames, from the symbol tables of their modules' files. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_SYMBOLS_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_SYMBOLS_H_

#include <array>
#include <span>
#include <string_view>

#include "runtime/memory/internal/stacks/module.h"

namespace coppice::internal {

// The symbol of the frame's function, as the linker spells it; it lasts as long as the process.
// Empty if the file is stripped, gone or no longer the one that was loaded.
std::string_view SymbolOf(Frame frame);

// A name for people, with a NUL after it: `ns::Function()`, or else `libfoo.so+0x1a2b`.
using FrameName = std::array<char, 256>;
FrameName NameOf(Frame frame);

// Without the innermost frames that are the allocator's own.
std::span<const Frame> OutsideTheRuntime(std::span<const Frame> frames);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_SYMBOLS_H_
