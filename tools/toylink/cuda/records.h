// The records of .nv.info and .nv.compat sections: a format, an attribute and a value or payload.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_RECORDS_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_RECORDS_H_

#include <cstdint>

#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/model/object_file.h"

namespace coppice::toylink::cuda {

enum class Format : uint8_t { kFlag = 1, kByte = 2, kHalf = 3, kPayload = 4 };

struct RecordHeader {
  Format format;
  uint8_t attribute;
  uint16_t value;  // With kPayload, the payload's size.
};

struct Record : RecordHeader {
  PackedArray<uint32_t> words() const { return PackedArray<uint32_t>(payload); }

  Bytes payload;
};

template <class Visit>
void ForEachRecord(const InputSection& section, Visit visit) {
  const ObjectFile& file = *section.file;
  for (Bytes rest = file.Contents(file.headers()[section.index]); !rest.empty();) {
    if (rest.size() < sizeof(RecordHeader)) file.Corrupt("%s is cut short", section.name());
    const auto header = Load<RecordHeader>(rest.data());
    rest = rest.subspan(sizeof(RecordHeader));
    const size_t size = header.format == Format::kPayload ? header.value : 0;
    if (size > rest.size() || size % 4 != 0) {
      file.Corrupt("%s has a record of invalid size %d", section.name(), size);
    }
    visit(Record{header, rest.first(size)});
    rest = rest.subspan(size);
  }
}

inline void AppendRecord(ByteBuffer& out, const Record& record) {
  out.AppendValue<RecordHeader>(record);
  out.Append(record.payload.data(), record.payload.size());
}

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_RECORDS_H_
