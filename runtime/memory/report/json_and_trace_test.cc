// The formats are promised, so these tests spell them out in full.

#include <chrono>
#include <string>
#include <vector>

#include "absl/strings/str_replace.h"
#include "gtest/gtest.h"
#include "runtime/memory/report/json_report.h"
#include "runtime/memory/report/trace_report.h"

namespace coppice {
namespace {

using std::chrono::nanoseconds;

// Takes out the layout of an expected text.
std::string OneLine(const char* text) {
  return absl::StrReplaceAll(text, {{"\n", ""}, {"  ", ""}}) + "\n";
}

ArenaSnapshot ArenaOf(const std::string& name, size_t depth, size_t parent, size_t in_use) {
  ArenaSnapshot arena{};
  arena.name = name;
  arena.depth = depth;
  arena.parent = parent;
  arena.stats.allocated = 100;
  arena.stats.in_use = in_use;
  arena.stats.available = 100 - in_use;
  return arena;
}

Phase PhaseOf(const std::string& name, int start, std::vector<ArenaSnapshot> arenas) {
  Phase phase{};
  phase.name = name;
  phase.start = nanoseconds(start);
  phase.duration = nanoseconds(1050);
  phase.total = 3;
  phase.freeable = 2;
  phase.freeable_leaked = 1;
  phase.peak = 7;
  phase.after.arenas = std::move(arenas);
  return phase;
}

TEST(JsonReportTest, WritesEveryField) {
  ArenaSnapshot child = ArenaOf("child", 1, 0, 40);
  child.limit = SIZE_MAX;
  child.checks = Checks::kDebug;
  child.stats.peak = size_t{5} << 30;
  child.stats.page_size = 4096;
  child.size_classes = {{.block_size = 24, .blocks_in_use = 1, .blocks_held = 2, .pages = 3}};
  child.large_pages = {{.in_use = 4, .held = 5, .free_regions = 6, .largest_free = 7}};
  child.call_sites = {{.frames = {"Parse()", "main"}, .blocks = 8, .bytes = 9}};
  const Phase phases[] = {PhaseOf("read", 10, {ArenaOf("top", 0, 0, 1)})};
  EXPECT_EQ(JsonReport({{ArenaOf("top", 0, 0, 0), child}}, phases), OneLine(R"json(
    {"format":"coppice-memory-report","version":1,"arenas":[
      {"name":"top","parent":null,"allocated":100,"in_use":0,"available":100,"peak":0,
        "page_size":0,"limit":0,"checks":"none","size_classes":[],"large_pages":[],"call_sites":[]},
      {"name":"child","parent":0,"allocated":100,"in_use":40,"available":60,"peak":5368709120,
        "page_size":4096,"limit":18446744073709551615,"checks":"debug",
        "size_classes":[{"block_size":24,"blocks_in_use":1,"blocks_held":2,"pages":3}],
        "large_pages":[{"in_use":4,"held":5,"free_regions":6,"largest_free":7}],
        "call_sites":[{"blocks":8,"bytes":9,"frames":["Parse()","main"]}]}],
    "phases":[
      {"name":"read","start_ns":10,"duration_ns":1050,"total":3,"freeable":2,"freeable_leaked":1,
        "arenas":[{"name":"top","parent":null,"allocated":100,"in_use":1}],"peak":7}]})json"));
}

TEST(JsonReportTest, WritesWhatOnlySomeSnapshotsHave) {
  Snapshot snapshot{{ArenaOf("top", 0, 0, 0)}};
  snapshot.arenas[0].stats.subtree_allocated = 1;
  snapshot.arenas[0].stats.subtree_peak = 2;
  snapshot.arenas[0].summed_arenas = 3;
  snapshot.arenas[0].mem_spaces = {{.allocated = 4, .in_use = 5, .peak = 6}};
  snapshot.profile = {7, {"main", "Parse()"}, {{"top/a", {1, 0}, 8, 9}}};
  EXPECT_EQ(JsonReport(snapshot), OneLine(R"json(
    {"format":"coppice-memory-report","version":1,"arenas":[
      {"name":"top","parent":null,"allocated":100,"in_use":0,"subtree_allocated":1,
        "subtree_peak":2,"summed_arenas":3,"mem_spaces":[{"allocated":4,"in_use":5,"peak":6}],
        "available":100,"peak":0,"page_size":0,"limit":0,"checks":"none","size_classes":[],
        "large_pages":[],"call_sites":[]}],
    "phases":[],
    "profile":{"interval":7,"functions":["main","Parse()"],
      "sites":[{"arena":"top/a","in_use":8,"peak":9,"frames":[1,0]}]}})json"));
}

TEST(JsonReportTest, AnyBytesStayText) {
  const std::string name = std::string("\"\\\n\0", 4) + "é\xff!\xe2\x82";
  const std::string escaped = R"("\"\\\n\u0000é)"
                              "\uFFFD!\uFFFD\"";
  ArenaSnapshot arena = ArenaOf(name, 0, 0, 0);
  arena.call_sites = {{.frames = {name}, .blocks = 1, .bytes = 1}};
  const Phase phases[] = {PhaseOf(name, 0, {arena})};
  std::string json = JsonReport({{arena}}, phases);
  std::string trace = TraceReport(phases);
  EXPECT_EQ(absl::StrReplaceAll({{escaped, ""}}, &json), 4) << json;
  EXPECT_EQ(absl::StrReplaceAll({{escaped, ""}}, &trace), 2) << trace;
}

TEST(TraceReportTest, FollowsEachArenaFromPhaseToPhase) {
  const Phase phases[] = {
      PhaseOf("one", 0, {ArenaOf("top", 0, 0, 1), ArenaOf("a", 1, 0, 2), ArenaOf("b", 1, 0, 3)}),
      PhaseOf("two", 2000, {ArenaOf("top", 0, 0, 1), ArenaOf("b", 1, 0, 4)}),
  };
  EXPECT_EQ(TraceReport(phases), OneLine(R"json(
    {"displayTimeUnit":"ms","traceEvents":[
      {"ph":"X","name":"one","pid":1,"tid":1,"ts":0.000,"dur":1.050,
        "args":{"total":3,"freeable":2,"freeable_leaked":1,"peak":7}},
      {"ph":"C","name":"top","pid":1,"tid":1,"ts":1.050,"args":{"in_use":1,"available":99}},
      {"ph":"C","name":"a","pid":1,"tid":1,"ts":1.050,"args":{"in_use":2,"available":98}},
      {"ph":"C","name":"b","pid":1,"tid":1,"ts":1.050,"args":{"in_use":3,"available":97}},
      {"ph":"X","name":"two","pid":1,"tid":1,"ts":2.000,"dur":1.050,
        "args":{"total":3,"freeable":2,"freeable_leaked":1,"peak":7}},
      {"ph":"C","name":"a","pid":1,"tid":1,"ts":3.050,"args":{"in_use":0,"available":0}},
      {"ph":"C","name":"b","pid":1,"tid":1,"ts":3.050,"args":{"in_use":4,"available":96}}]})json"));
}

TEST(TraceReportTest, NamesakesGetTracksOfTheirOwn) {
  const Phase phases[] = {PhaseOf("one", 0,
                                  {ArenaOf("x", 0, 0, 1), ArenaOf("x #2", 1, 0, 2),
                                   ArenaOf("x", 1, 0, 3), ArenaOf("x", 1, 0, 4)})};
  const std::string trace = TraceReport(phases);
  for (const char* track : {R"("x",)", R"("x #2",)", R"("x #3",)", R"("x #4",)"}) {
    EXPECT_NE(trace.find(track), std::string::npos) << track << " in " << trace;
  }
}

}  // namespace
}  // namespace coppice
