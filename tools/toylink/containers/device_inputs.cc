#include "tools/toylink/containers/device_inputs.h"

#include <algorithm>
#include <optional>
#include <span>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/containers/fatbin.h"
#include "tools/toylink/containers/open_containers.h"
#include "tools/toylink/cuda/driver_functions.h"

namespace coppice::toylink::containers {
namespace {

using Kind = Container::Kind;

constexpr uint64_t kMaxUnpackedSize = uint64_t{4} << 30;

class Unpacker {
 public:
  Unpacker(Link& link, DeviceInputs& result)
      : link_(link),
        options_(link.options.device),
        target_(cuda::ParseArchitecture(link.options)),
        result_(result) {
    result.leaves_link_to_driver = target_.is_virtual;
  }

  void Run(std::span<const Container> containers) {
    for (const Container& container : containers) {
      linked_.insert(container.contents.linked_ids.begin(), container.contents.linked_ids.end());
    }
    for (const Container& container : containers) {
      if (container.is_device_runtime && !NeedsRuntime()) continue;
      for (const HostObject::Module& module : container.contents.modules) {
        if (!linked_.contains(module.id)) Add(container, module);
      }
      if (!container.is_device_runtime) continue;
      // Another mention of the runtime, or another copy, adds nothing.
      for (const HostObject::Module& module : container.contents.modules) linked_.insert(module.id);
    }
    UnpackPending();
  }

 private:
  struct Pending {
    InputFile* file;
    PackedCubin cubin;
  };

  // nvlink takes the runtime if any function at all is undefined by then, even in dead code.
  bool NeedsRuntime() {
    if (options_.keep_system_libraries || target_.is_virtual) return !result_.module_ids.empty();
    UnpackPending();
    for (; examined_ < result_.cubins.size(); ++examined_) {
      InputFile& file = *result_.cubins[examined_].file;
      if (AsText(file.bytes).starts_with(elf::ElfMagic)) {
        undefined_.Add(ObjectFile(file.path, file.bytes, file));
      }
    }
    return undefined_.any();
  }

  void Add(const Container& container, const HostObject::Module& module) {
    if (target_.is_virtual) return result_.module_ids.push_back(module.id);
    InputFile* file =
        container.kind == Kind::kCubin ? container.source : ChooseFile(container, module);
    if (file != nullptr) result_.cubins.push_back({.name = file->path, .file = file});
    // Host code refers to its module's line of the register file, whether or not it has a cubin.
    if (file != nullptr || container.kind == Kind::kHostObject) {
      result_.module_ids.push_back(module.id);
    }
  }

  // The file gets its bytes in UnpackPending.
  InputFile* ChooseFile(const Container& container, const HostObject::Module& module) {
    const std::optional<PackedCubin> cubin = ChooseCubin(module.entries, target_, container.name);
    if (!cubin) {
      if (options_.warn_of_missing_code) {
        link_.diagnostics.Warn(
            absl::StrFormat("%s: has no device code for %s", container.name, target_.name()));
      }
      return nullptr;
    }
    if ((unpacked_size_ += cubin->size) > kMaxUnpackedSize) {
      Fail("%s: with its cubin, the link's take more than %d GiB", container.name,
           kMaxUnpackedSize >> 30);
    }
    InputFile* file = New<InputFile>();
    file->owner = &link_.input_files;
    file->path = container.name;
    pending_.push_back({file, *cubin});
    return file;
  }

  void UnpackPending() {
    link_.threads.ForEach(pending_.size(), [this](size_t i) {
      InputFile& file = *pending_[i].file;
      file.bytes = Unpack(pending_[i].cubin, file.path);
    });
    pending_.clear();
  }

  Link& link_;
  const DeviceOptions& options_;
  const cuda::Architecture target_;
  DeviceInputs& result_;
  ArenaFlatHashSet<std::string_view> linked_;
  ArenaVector<Pending> pending_;
  uint64_t unpacked_size_ = 0;
  cuda::UndefinedFunctions undefined_;
  size_t examined_ = 0;  // The cubins that `undefined_` has seen.
};

// Any object that does not list its kernels might name them all. And as with nvlink, a program
// whose own host code names none keeps them all: it probably finds them at run time.
ArenaVector<std::string_view> HostKernels(std::span<const Container> containers) {
  ArenaVector<std::string_view> kernels;
  bool names_any = false;
  for (const Container& container : containers) {
    const HostObject& object = container.contents;
    if (container.kind != Kind::kIgnored && !object.lists_kernels) return {};
    names_any |= !container.is_device_runtime && !object.kernels.empty();
    kernels.insert(kernels.end(), object.kernels.begin(), object.kernels.end());
  }
  if (!names_any) return {};
  return kernels;
}

}  // namespace

DeviceInputs UnpackInputs(Link& link) {
  DeviceInputs inputs;
  Unpacker unpacker(link, inputs);
  const ArenaVector<Container> containers = OpenContainers(link);
  unpacker.Run(containers);
  inputs.host_kernels = HostKernels(containers);
  return inputs;
}

std::string RegisterFile(const DeviceInputs& inputs) {
  std::string text =
      absl::StrFormat("#define NUM_PRELINKED_OBJECTS %d\n", inputs.module_ids.size());
  for (const std::string_view id : inputs.module_ids) {
    absl::StrAppendFormat(&text, "DEFINE_REGISTER_FUNC(%s)\n", id);
  }
  return text;
}

}  // namespace coppice::toylink::containers
