// How a snippet, in C or C++, becomes a test. It includes nothing, so each snippet must.

#ifndef COPPICE_TOOLS_SNIPPETS_REGISTRY_H_
#define COPPICE_TOOLS_SNIPPETS_REGISTRY_H_

#ifdef __cplusplus
extern "C"
#endif
    void
    RegisterSnippet(const char* name, int (*run)());

#define REGISTER_SNIPPET(name, run) \
  __attribute__((constructor)) static void Register(void) { RegisterSnippet(#name, run); }

#endif  // COPPICE_TOOLS_SNIPPETS_REGISTRY_H_
