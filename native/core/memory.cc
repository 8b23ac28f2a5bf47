// A map's or perf event's memory, mapped into the process. Callers get copies, so nothing can outlive a mapping.
#include <sys/mman.h>

#include <atomic>
#include <cerrno>

#include "session.h"

namespace {

uint8_t* Within(const Mapping& mapping, size_t offset, size_t length) {
  if (offset + length > mapping.length) throw Refusal("The range leaves the mapping");
  // A ring's records are read after its head and before its tail is written, also as another CPU sees it.
  std::atomic_thread_fence(std::memory_order_acq_rel);
  return mapping.start + offset;
}

}  // namespace

void MapMemory(Session& session, Reader& in, Writer& out) {
  uint32_t fd = in.Word(), offset = in.Word(), length = in.Word();
  bool writable = in.Word();
  in.End();
  if (!session.perfEvents.count(fd)) Find(session.maps, fd, "map");
  void* start = mmap(nullptr, length, writable ? PROT_READ | PROT_WRITE : PROT_READ, MAP_SHARED, fd, offset);
  out.Word(start == MAP_FAILED ? errno : 0);
  if (start == MAP_FAILED) return;
  session.mappings[session.nextHandle] = {static_cast<uint8_t*>(start), length, writable};
  out.Word(session.nextHandle++);
  out.Wide(reinterpret_cast<uintptr_t>(start));
}

void UnmapMemory(Session& session, Reader& in, Writer&) {
  auto found = Find(session.mappings, in.Word(), "mapping");
  in.End();
  munmap(found->second.start, found->second.length);
  session.mappings.erase(found);
}

void ReadMemory(Session& session, Reader& in, Writer& out) {
  const Mapping& mapping = Find(session.mappings, in.Word(), "mapping")->second;
  uint32_t offset = in.Word(), length = in.Word();
  in.End();
  out.Block(Within(mapping, offset, length), length);
}

void WriteMemory(Session& session, Reader& in, Writer&) {
  const Mapping& mapping = Find(session.mappings, in.Word(), "mapping")->second;
  uint32_t offset = in.Word();
  Bytes bytes = in.Block();
  in.End();
  if (!mapping.writable) throw Refusal("The mapping is read-only");
  memcpy(Within(mapping, offset, bytes.size), bytes.data, bytes.size);
}
