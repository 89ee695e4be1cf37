#include "tools/toylink/cuda/target.h"

#include <optional>
#include <utility>

#include "runtime/memory/context.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/cuda/architecture.h"
#include "tools/toylink/cuda/bind.h"
#include "tools/toylink/cuda/call_graph.h"
#include "tools/toylink/cuda/image.h"
#include "tools/toylink/cuda/kernel_memory.h"
#include "tools/toylink/cuda/reach.h"
#include "tools/toylink/cuda/read_cubin.h"
#include "tools/toylink/cuda/relocations.h"
#include "tools/toylink/cuda/roots.h"
#include "tools/toylink/cuda/section_kinds.h"
#include "tools/toylink/cuda/tables.h"
#include "tools/toylink/cuda/usage_report.h"
#include "tools/toylink/read/inputs.h"
#include "tools/toylink/relocate/write_sections.h"

namespace coppice::toylink::cuda {
namespace {

void RefuseHostOptions(const Options& options) {
  const std::pair<bool, std::string_view> kUses[] = {
      {options.entry != Options().entry, "--entry"},
      {!options.undefined.empty(), "--undefined"},
      {!options.required.empty(), "--require-defined"},
      {!options.wrapped.empty(), "--wrap"},
      {!options.assignments.empty(), "--defsym"},
      {options.allow_multiple_definition, "--allow-multiple-definition"},
      {options.allow_undefined, "--unresolved-symbols"},
      {options.warn_undefined, "--warn-unresolved-symbols"},
      {options.print_gc_sections, "--print-gc-sections"},
      {options.strip != Strip::kNothing, "stripping"},
      {options.discard == Discard::kLocals, "--discard-all"},
      {options.compress_debug_sections, "--compress-debug-sections"},
      {options.build_id.kind != BuildId::Kind::kNone, "--build-id"},
      {options.image_base.has_value(), "--image-base"},
      {options.stack_size != 0, "-z stack-size"},
  };
  for (const auto& [used, name] : kUses) {
    if (used) Fail("%s is not supported when linking cubins", name);
  }
}

class DeviceProgram final : public Target {
 public:
  DeviceProgram(Link& link, std::span<const std::string_view> host_kernels)
      : program_{link}, host_kernels_(host_kernels) {
    if (link.options.gpu_architecture.empty()) return;
    program_.architecture = ParseArchitecture(link.options);
  }

  std::string_view name() const override { return "CUDA"; }
  uint16_t machine() const override { return elf::EM_CUDA; }

  void Admit(const ObjectFile& file) override {
    const uint32_t number = ArchitectureOf(file);
    Architecture& architecture = program_.architecture;
    if (architecture.number == 0) {
      architecture.number = number;
      chosen_by_ = file.name();
    }
    // Only -arch admits older cubins, or else the order of the inputs would matter.
    if (chosen_by_.empty() ? architecture.Runs(number) : number == architecture.number) return;
    file.Corrupt("mixed architectures: it is for sm_%d, but %s is for %s", number,
                 chosen_by_.empty() ? "-arch" : chosen_by_, architecture.name());
  }

  std::string_view OutputNameFor(const ObjectFile& file, const SectionHeader& header,
                                 std::string_view name) override {
    const SectionKind& kind = KindOf(file, header, name);
    return IsDebugInformation(kind.role) ? name : kind.name;
  }

  void Merge(Link& link) override {
    ReadCubins(link);
    BindEntities(program_);
    if (HasFailed()) return;
    graph_.emplace(program_).MarkLive(program_, ChooseRoots(program_, host_kernels_));
    ReportUndefined(program_);
    if (HasFailed()) return;
    SummarizeKernels(program_, *graph_);
    SelectSections(program_);
  }

  void Layout(Link& link) override {
    image_ = LayOutCubin(program_);
    if (link.options.device.report_usage) ReportUsage(program_);
  }

  void Relocate(Link& link) override {
    WriteSections(link, 0, [this](const InputSection& section, MutableBytes out) {
      CopyAndRelocate(program_.cubins[section.file->order], section, out);
    });
    WriteLiteralBanks(program_);
  }

  void Finalize(Link& /*link*/) override { WriteTables(program_, *graph_, image_); }

 private:
  void ReadCubins(Link& link) {
    ArenaScope scope(link.elf_memory);
    program_.cubins = NewSpan<Cubin>(link.files.size());
    // Without a window, so that the views of names and attributes last.
    link.threads.ForEach(link.files.size(),
                         [&](size_t i) { ReadCubin(*link.files[i], program_.cubins[i]); });
  }

  Program program_;
  std::span<const std::string_view> host_kernels_;
  std::string_view chosen_by_;  // Without -arch, the file that set the architecture.
  std::optional<CallGraph> graph_;
  Image image_ = {};
};

}  // namespace

Target* NewTarget(Link& link, std::span<const std::string_view> host_kernels) {
  RefuseHostOptions(link.options);
  for (const Library* library : link.inputs->libraries) {
    Fail("%s: to link the device code of an archive, name the GPU with -arch",
         library->archive ? library->archive->file().path : "--start-lib");
  }
  return New<DeviceProgram>(link, host_kernels);
}

}  // namespace coppice::toylink::cuda
