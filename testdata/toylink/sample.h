#ifndef COPPICE_TESTDATA_TOYLINK_SAMPLE_H_
#define COPPICE_TESTDATA_TOYLINK_SAMPLE_H_

void Print(const char* text);
const char* LinkerName(void);

#endif  // COPPICE_TESTDATA_TOYLINK_SAMPLE_H_
