// The state of one link, which the phases hand on to each other.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_LINK_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_LINK_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "tools/toylink/base/diagnostics.h"
#include "tools/toylink/base/input_files.h"
#include "tools/toylink/base/intern_table.h"
#include "tools/toylink/base/output_file.h"
#include "tools/toylink/base/thread_pool.h"
#include "tools/toylink/model/elf.h"
#include "tools/toylink/model/object_file.h"
#include "tools/toylink/model/options.h"
#include "tools/toylink/model/sections.h"
#include "tools/toylink/model/symbol.h"
#include "tools/toylink/model/target.h"

namespace coppice::toylink {

struct Inputs;

// An archive member that the link needed, and the first symbol that it was needed for.
struct Extraction {
  const ObjectFile* member;
  const Symbol* symbol;
};

// Construct it with `memory space` current. Everything that it points to lives in that arena or
// below, and needs no destructor.
struct Link {
  Link(const Options& options, Diagnostics& diagnostics);

  // Runs `body` for each of `files` in parallel, with a window open on it: views of that file's
  // names and contents last only until `body` returns.
  void ForEachFile(absl::FunctionRef<void(ObjectFile&)> body);

  // Adds a section that the linker makes to the end of `sections`.
  OutputSection* AddSection(std::string_view name, uint32_t type, uint64_t flags,
                            uint64_t alignment, uint64_t size);

  // Reports a duplicate or missing symbol: an error, unless the options make it a warning.
  void Complain(std::string_view message) const;

  // The first of `sections` with this name, or null.
  OutputSection* FindSection(std::string_view name) const;

  const Options& options;
  Diagnostics& diagnostics;
  Arena* const memory;  // `memory space`
  MemSpace records;     // The OCG memspace: the small records of finalize.
  InputFiles input_files;

  // From read on. The first three start as the options give them, and scripts add to them.
  std::string_view entry;
  ArenaVector<std::string_view> undefined;
  ArenaVector<SymbolAssignment> assignments;
  ArenaVector<std::string_view> input_paths;  // Every file that the command line leads to.
  Arena* elf_memory = nullptr;                // `elfw memory space`: files, symbols and sections.
  Inputs* inputs = nullptr;                   // Until symbols are resolved and sections gathered.
  InternTable<Symbol>* symbols = nullptr;
  Target* target = nullptr;

  // From merge on.
  ArenaVector<ObjectFile*> files;  // Those that take part, in the order GNU ld would load them.
  ArenaVector<Extraction> extractions;
  InternTable<OutputSection>* sections_by_name = nullptr;
  ArenaVector<InputSection*> commons;
  ArenaVector<OutputSection*> sections;

  // From layout on.
  ArenaVector<ProgramHeader> segments;
  uint64_t file_size = 0;  // Up to the end of what has been placed so far.

  // From relocate on.
  OutputFile output;

  // Last, so that the workers are gone before anything else is destroyed.
  ThreadPool threads;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_LINK_H_
