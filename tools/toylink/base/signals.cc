#include "tools/toylink/base/signals.h"

#include <unistd.h>

#include <atomic>
#include <string_view>

namespace coppice::toylink {
namespace {

constexpr int kInterrupts[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGXCPU};

std::atomic<const char*> registered_paths[8];

void Replace(const char* from, const char* to) {
  for (std::atomic<const char*>& slot : registered_paths) {
    const char* expected = from;
    if (slot.compare_exchange_strong(expected, to)) return;
  }
}

void RemoveRegisteredFiles() {
  for (const std::atomic<const char*>& slot : registered_paths) {
    if (const char* path = slot.load()) unlink(path);
  }
}

void OnInterrupt(int number) {
  RemoveRegisteredFiles();
  signal(number, SIG_DFL);
  raise(number);
}

void OnBusError(int /*number*/) {
  constexpr std::string_view kMessage =
      "toylink: error: an input file shrank or became unreadable during the link\n";
  RemoveRegisteredFiles();
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, kMessage.data(), kMessage.size());
  _exit(1);
}

}  // namespace

void InstallSignalHandlers() {
  for (const int number : kInterrupts) {
    if (signal(number, OnInterrupt) == SIG_IGN) signal(number, SIG_IGN);  // As under nohup.
  }
  signal(SIGBUS, OnBusError);
  signal(SIGXFSZ, SIG_IGN);
}

void RemoveOnSignal(const char* path) { Replace(nullptr, path); }
void StopRemovingOnSignal(const char* path) { Replace(path, nullptr); }

SignalBlocker::SignalBlocker() {
  sigset_t interrupts;
  sigemptyset(&interrupts);
  for (const int number : kInterrupts) sigaddset(&interrupts, number);
  pthread_sigmask(SIG_BLOCK, &interrupts, &previous_);
}

SignalBlocker::~SignalBlocker() { pthread_sigmask(SIG_SETMASK, &previous_, nullptr); }

}  // namespace coppice::toylink
