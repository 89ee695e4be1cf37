#include "tools/toylink/write/dependency_file.h"

#include "runtime/memory/adapters/absl_containers.h"

namespace coppice::toylink {
namespace {

std::string ForMake(std::string_view path) {
  if (path.find_first_of("\r\n") != std::string_view::npos)
    Fail("--dependency-file: the path '%s' has a line break", path);
  std::string text;
  size_t backslashes = 0;
  for (const char c : path) {
    // Backslashes count only before a character that needs one, and are then doubled.
    if (c == ' ' || c == '\t' || c == '#' || c == ':') text.append(backslashes + 1, '\\');
    if (c == '$') text += '$';
    text += c;
    backslashes = c == '\\' ? backslashes + 1 : 0;
  }
  return text;
}

}  // namespace

std::string DependencyRules(const Link& link) {
  std::string rule = ForMake(link.options.output) + ":";
  std::string empty_rules;
  ArenaFlatHashSet<std::string_view, absl::Hash<std::string_view>, std::equal_to<>> seen;
  const auto add = [&](std::string_view path) {
    if (!seen.insert(path).second) return;
    rule += " \\\n  " + ForMake(path);
    empty_rules += "\n" + ForMake(path) + ":\n";
  };
  for (const std::string_view path : link.input_paths) add(path);
  for (const ObjectFile* file : link.files) add(file->source().path);  // For thin archives.
  return rule + "\n" + empty_rules;
}

}  // namespace coppice::toylink
