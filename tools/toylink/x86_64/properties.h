// What objects say about themselves in notes: whether they need an executable stack, which
// instructions they need, and whether they are fit for CET's branch tracking and shadow stacks.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_PROPERTIES_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_PROPERTIES_H_

#include <cstdint>
#include <mutex>
#include <string_view>

#include "tools/toylink/model/link.h"

namespace coppice::toylink::x86_64 {

class Properties {
 public:
  // Call it for every input section. Thread-safe.
  void See(const ObjectFile& file, const SectionHeader& header, std::string_view name);

  // Combines the objects' properties with the options', as the psABI says, in .note.gnu.property.
  void AddSection(Link& link);

  // Also warns, if the answer is yes.
  bool NeedsExecutableStack(Link& link) const;

 private:
  struct Property {
    uint32_t type;
    uint32_t file_order;
    uint32_t bits;
  };

  void ReadNotes(const ObjectFile& file, Bytes notes);
  void ReportMissingCet(Link& link) const;

  std::mutex mutex_;
  ArenaVector<Property> properties_;
  const ObjectFile* wants_executable_stack_ = nullptr;  // The first that does.
};

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_PROPERTIES_H_
