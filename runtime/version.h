// Coppice's version, for C and C++. It follows semantic versioning.

#ifndef COPPICE_RUNTIME_VERSION_H_
#define COPPICE_RUNTIME_VERSION_H_

#define COPPICE_VERSION "0.2.0"
#define COPPICE_VERSION_MAJOR 0
#define COPPICE_VERSION_MINOR 2
#define COPPICE_VERSION_PATCH 0

#endif  // COPPICE_RUNTIME_VERSION_H_
