// Tells tools/gdb/coppice_gdb.py where things are, so that it needs no debug information.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_DEBUGGER_LAYOUT_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_DEBUGGER_LAYOUT_H_

namespace coppice::internal {

struct DebuggerLayout;
extern "C" const DebuggerLayout coppice_debugger_layout;

// Only a debugger reads the layout, so without this mention the linker would leave it out.
inline void KeepDebuggerLayout() { asm volatile("" : : "r"(&coppice_debugger_layout)); }

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_ARENA_DEBUGGER_LAYOUT_H_
