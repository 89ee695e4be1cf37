// Groups, frames, exception tables and debug information. Compiled twice, so that half is
// discarded.

void MayThrow(const char* text);

inline int Guarded() {
  static int calls = 0;
  try {
    MayThrow("text");
  } catch (int) {
    ++calls;
  }
  return calls;
}

extern "C" [[gnu::weak]] int _start() { return Guarded(); }
