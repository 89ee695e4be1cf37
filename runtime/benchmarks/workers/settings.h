// The NAME=VALUE arguments that change a workload's shape. A bad one ends the program with a
// message.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKERS_SETTINGS_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKERS_SETTINGS_H_

#include <cstddef>
#include <map>
#include <set>
#include <string>

namespace coppice::bench {

[[noreturn]] void Die(const std::string& message);

struct Range {
  size_t low;
  size_t high;
};

class Settings {
 public:
  void Add(const std::string& argument);

  // The setting `name=N`, which must be within `allowed`.
  size_t Number(const std::string& name, size_t standard, Range allowed);
  // The setting `name=LOW-HIGH`, or `name=N` for both.
  Range Span(const std::string& name, Range standard, Range allowed);
  // A setting that must be there.
  std::string Text(const std::string& name);

  // Refuses any setting that the workload has not asked for.
  void CheckAllKnown() const;

 private:
  std::map<std::string, std::string> values_;
  std::set<std::string> known_;
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKERS_SETTINGS_H_
