#include "sample.h"

const char* LinkerName(void) { return "a program that toylink linked"; }
