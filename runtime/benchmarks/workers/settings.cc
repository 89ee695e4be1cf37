#include "runtime/benchmarks/workers/settings.h"

#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <string_view>

namespace coppice::bench {
namespace {

bool Parse(std::string_view text, size_t& number) {
  const char* end = text.data() + text.size();
  const std::from_chars_result result = std::from_chars(text.data(), end, number);
  return result.ec == std::errc() && result.ptr == end;
}

}  // namespace

void Die(const std::string& message) {
  fprintf(stderr, "%s\n", message.c_str());
  exit(1);
}

void Settings::Add(const std::string& argument) {
  const size_t equals = argument.find('=');
  if (equals == std::string::npos) Die("expected NAME=VALUE, not " + argument);
  const std::string name = argument.substr(0, equals);
  if (!values_.emplace(name, argument.substr(equals + 1)).second) Die(name + " is set twice");
}

size_t Settings::Number(const std::string& name, size_t standard, Range allowed) {
  const Range range = Span(name, {standard, standard}, allowed);
  if (range.low != range.high) Die(name + " takes one number, not a range");
  return range.low;
}

Range Settings::Span(const std::string& name, Range standard, Range allowed) {
  known_.insert(name);
  if (!values_.contains(name)) return standard;
  const std::string& text = values_[name];
  const size_t dash = text.find('-');
  Range range = {};
  if (!Parse(text.substr(0, dash), range.low) ||
      !Parse(dash == std::string::npos ? text : text.substr(dash + 1), range.high) ||
      range.low < allowed.low || range.low > range.high || range.high > allowed.high) {
    Die(name + "=" + text + ": expected whole numbers, the least first, from " +
        std::to_string(allowed.low) + " to " + std::to_string(allowed.high));
  }
  return range;
}

std::string Settings::Text(const std::string& name) {
  known_.insert(name);
  if (!values_.contains(name)) Die("this workload needs the setting " + name);
  return values_[name];
}

void Settings::CheckAllKnown() const {
  for (const auto& [name, value] : values_) {
    if (known_.contains(name)) continue;
    std::string message = "this workload has no setting " + name + "; it has:";
    for (const std::string& known : known_) message.append(" ").append(known);
    Die(message);
  }
}

}  // namespace coppice::bench
