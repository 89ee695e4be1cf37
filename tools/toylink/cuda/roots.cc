#include "tools/toylink/cuda/roots.h"

#include <algorithm>

#include "runtime/memory/adapters/absl_containers.h"

namespace coppice::toylink::cuda {
namespace {

// `pattern` is empty, or starts with a star.
bool MatchesRest(std::string_view pattern, std::string_view name) {
  if (pattern.empty()) return name.empty();
  for (size_t star; pattern.remove_prefix(1), (star = pattern.find('*')) != pattern.npos;) {
    const size_t found = name.find(pattern.substr(0, star));
    if (found == name.npos) return false;
    name.remove_prefix(found + star);
    pattern.remove_prefix(star);
  }
  return name.ends_with(pattern);
}

// A program may have tens of thousands of both, so a pattern meets only the names that start alike.
ArenaVector<const Entity*> Matching(ArenaVector<const Entity*>& kernels,
                                    std::span<const std::string_view> patterns) {
  std::ranges::sort(kernels, {}, &Entity::name);
  ArenaVector<const Entity*> chosen;
  ArenaVector<bool> is_chosen(kernels.size());
  ArenaFlatHashSet<std::string_view> seen;
  for (const std::string_view pattern : patterns) {
    if (!seen.insert(pattern).second) continue;
    const std::string_view start = pattern.substr(0, pattern.find('*'));
    size_t i = std::ranges::lower_bound(kernels, start, {}, &Entity::name) - kernels.begin();
    for (; i < kernels.size() && kernels[i]->name.starts_with(start); ++i) {
      if (!is_chosen[i] &&
          MatchesRest(pattern.substr(start.size()), kernels[i]->name.substr(start.size()))) {
        is_chosen[i] = true;
        chosen.push_back(kernels[i]);
      }
    }
  }
  return chosen;
}

}  // namespace

ArenaVector<const Entity*> ChooseRoots(const Program& program,
                                       std::span<const std::string_view> host_kernels) {
  const DeviceOptions& options = program.link.options.device;
  ArenaVector<const Entity*> roots;
  for (const Cubin& cubin : program.cubins) {
    for (const Function& function : cubin.functions) {
      const Entity* entity = function.entity;
      if (cubin.entities[entity->index] == entity && (options.debug || entity->is_kernel())) {
        roots.push_back(entity);
      }
    }
  }
  if (options.debug) return roots;
  if (!options.kernels_used.empty()) {
    std::erase_if(roots, [&options](const Entity* kernel) {
      return std::ranges::none_of(options.kernels_used, [kernel](std::string_view text) {
        return kernel->name.find(text) != text.npos;
      });
    });
    return roots;
  }
  return options.use_host_info && !host_kernels.empty() ? Matching(roots, host_kernels) : roots;
}

}  // namespace coppice::toylink::cuda
