// A map's or perf event's memory, mapped into the process. JavaScript gets copies, so nothing can outlive a mapping.
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstring>

#include "addon.h"

namespace {

Napi::Value MapMemory(const Napi::CallbackInfo& info) {
  State& state = State::Of(info.Env());
  int fd = ToUint32(info[0]);
  if (!state.perfEvents.count(fd)) Find(state.maps, info[0], "map");
  size_t offset = ToUint32(info[1]);
  size_t length = ToUint32(info[2]);
  bool writable = info[3].ToBoolean();
  void* start = mmap(nullptr, length, writable ? PROT_READ | PROT_WRITE : PROT_READ, MAP_SHARED, fd, offset);
  if (start == MAP_FAILED) return Napi::Number::New(info.Env(), -errno);
  state.mappings[state.nextHandle] = {static_cast<uint8_t*>(start), length, writable};
  return Napi::Number::New(info.Env(), state.nextHandle++);
}

void UnmapMemory(const Napi::CallbackInfo& info) {
  State& state = State::Of(info.Env());
  auto found = Find(state.mappings, info[0], "mapping");
  munmap(found->second.start, found->second.length);
  state.mappings.erase(found);
}

Napi::Value MemoryAddress(const Napi::CallbackInfo& info) {
  const Mapping& mapping = Find(State::Of(info.Env()).mappings, info[0], "mapping")->second;
  return Napi::BigInt::New(info.Env(), static_cast<uint64_t>(reinterpret_cast<uintptr_t>(mapping.start)));
}

template <bool writing>
void Copy(const Napi::CallbackInfo& info) {
  const Mapping& mapping = Find(State::Of(info.Env()).mappings, info[0], "mapping")->second;
  size_t offset = ToUint32(info[1]);
  size_t length = ToUint32(info[3]);
  Bytes bytes = ToBytes(info[2], length);
  if (offset + length > mapping.length) throw Napi::RangeError::New(info.Env(), "The range leaves the mapping");
  if (writing && !mapping.writable) throw Napi::Error::New(info.Env(), "The mapping is read-only");
  if (length == 0) return;
  // A ring's records are read after its head and before its tail is written, also as another CPU sees it.
  std::atomic_thread_fence(std::memory_order_acq_rel);
  if (writing) memcpy(mapping.start + offset, bytes.data, length);
  else memcpy(bytes.data, mapping.start + offset, length);
}

Napi::Value PageSize(const Napi::CallbackInfo& info) { return Napi::Number::New(info.Env(), getpagesize()); }

}  // namespace

void ExportMemory(Napi::Env env, Napi::Object exports) {
  exports["pageSize"] = Napi::Function::New<PageSize>(env);
  exports["mapMemory"] = Napi::Function::New<MapMemory>(env);
  exports["unmapMemory"] = Napi::Function::New<UnmapMemory>(env);
  exports["memoryAddress"] = Napi::Function::New<MemoryAddress>(env);
  exports["readMemory"] = Napi::Function::New<Copy<false>>(env);
  exports["writeMemory"] = Napi::Function::New<Copy<true>>(env);
}
