// Keeps signals from leaving temporary files behind.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_SIGNALS_H_
#define COPPICE_TOOLS_TOYLINK_BASE_SIGNALS_H_

#include <csignal>

namespace coppice::toylink {

// For the program's main. An interrupt removes the registered files and then ends the process as it
// would have; an input that shrinks while it is mapped, or a file size limit, becomes an error.
void InstallSignalHandlers();

// `path` must stay valid until it is withdrawn. Eight may be registered at a time.
void RemoveOnSignal(const char* path);
void StopRemovingOnSignal(const char* path);

// Holds back the calling thread's signals for its lifetime.
class SignalBlocker {
 public:
  SignalBlocker();
  SignalBlocker(const SignalBlocker&) = delete;
  SignalBlocker& operator=(const SignalBlocker&) = delete;
  ~SignalBlocker();

 private:
  sigset_t previous_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_SIGNALS_H_
