// Collects references to undefined symbols, and reports each symbol with those who refer to it.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_UNDEFINED_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_UNDEFINED_H_

#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

class UndefinedReferences {
 public:
  struct Reference {
    const Symbol* symbol;
    const InputSection* section;
    uint64_t offset;
  };

  explicit UndefinedReferences(Link& link) : link_(link), by_file_(link.files.size()) {}

  // Threads may add at the same time if their sections are of different files.
  void Add(const Reference& reference) {
    by_file_[reference.section->file->order].push_back(reference);
  }

  void Report();

 private:
  Link& link_;
  ArenaVector<ArenaVector<Reference>> by_file_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_UNDEFINED_H_
