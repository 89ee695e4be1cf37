#include "runtime/memory/report/escape_report.h"

#include <algorithm>
#include <new>

#include "runtime/memory/internal/arena/escapes.h"
#include "runtime/memory/internal/arena/shard_directory.h"

namespace coppice {
namespace {

using internal::EscapeList;

void Find(const Arena* arena, EscapeList& escapes) {
  internal::ArenaState& top = internal::LiveHeirOf(internal::StateOrRoot(arena));
  if (escapes.Find(top, [](const internal::ArenaState& /*other*/) { return false; })) return;
#if __cpp_exceptions
  throw std::bad_alloc();
#else
  internal::Misuse("no memory is left to list the escapes", &top);
#endif
}

}  // namespace

std::vector<Escape> FindEscapes(const Arena* arena) {
  EscapeList escapes;
  Find(arena, escapes);
  std::vector<Escape> found;
  found.reserve(escapes.entries().size());
  for (const auto& [holder, target] : escapes.entries()) {
    found.push_back({holder.address, target.address, holder.block, internal::ArenaOf(holder.arena),
                     internal::ArenaOf(target.arena)});
  }
  std::ranges::sort(found, {}, &Escape::holder);
  return found;
}

std::string EscapeReport(const Arena* arena) {
  EscapeList escapes;
  Find(arena, escapes);
  std::string text;
  escapes.ForEachGroup([&](EscapeList::Group group) {
    escapes.Describe(group, [&](std::string_view part) { text += part; });
  });
  return text;
}

}  // namespace coppice
