// The seam between the phases that every link shares and what depends on the machine.

#ifndef COPPICE_TOOLS_TOYLINK_MODEL_TARGET_H_
#define COPPICE_TOOLS_TOYLINK_MODEL_TARGET_H_

#include <cstdint>
#include <string_view>

#include "tools/toylink/model/elf.h"

namespace coppice::toylink {

struct Link;
class ObjectFile;

// One instance serves one link. Reading, symbol resolution, the gathering of sections and the
// atomic write are done for it; it supplies the rest, from the passes in the phases' folders and
// its own. Hooks report trouble by throwing, or through Link::diagnostics.
class Target {
 public:
  virtual ~Target() = default;

  // As messages spell it, and its e_machine.
  virtual std::string_view name() const = 0;
  virtual uint16_t machine() const = 0;

  // Sees each object of the right machine as it joins the link, and fails if it cannot.
  virtual void Admit(const ObjectFile& /*file*/) {}

  // The name of the output section that takes this input section, or nothing to leave it out. Fails
  // on a section that the target cannot link. Called from several threads at once, and not for
  // symbol, string, relocation or group sections, nor for members of a discarded COMDAT group.
  virtual std::string_view OutputNameFor(const ObjectFile& file, const SectionHeader& header,
                                         std::string_view name) = 0;

  // Ends the merge phase: symbols are resolved, and sections know their output but are not yet its
  // members. Drops what is dead, and reports undefined symbols.
  virtual void Merge(Link& link) = 0;

  // Orders Link::sections, and gives out addresses and file offsets.
  virtual void Layout(Link& link) = 0;

  // Writes the sections' relocated contents to Link::output.
  virtual void Relocate(Link& link) = 0;

  // Writes the tables and headers.
  virtual void Finalize(Link& link) = 0;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MODEL_TARGET_H_
