// The entry point, the checking of arguments, and libbpf's messages.
#include "addon.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <mutex>

State::~State() {
  for (auto& [handle, mapping] : mappings) munmap(mapping.start, mapping.length);
  for (auto& [handle, loaded] : objects) bpf_object__close(loaded.object);
  for (int fd : ownFds) close(fd);
}

Bytes ToBytes(const Napi::Value& value, size_t atLeast) {
  napi_typedarray_type type;
  size_t size;
  void* data;
  if (napi_get_typedarray_info(value.Env(), value, &type, &size, &data, nullptr, nullptr) != napi_ok ||
      type != napi_uint8_array) {
    throw Napi::TypeError::New(value.Env(), "Expected a Uint8Array");
  }
  if (size < atLeast) {
    throw Napi::RangeError::New(value.Env(), "Expected at least " + std::to_string(atLeast) + " bytes");
  }
  return {static_cast<uint8_t*>(data), size};
}

uint32_t ToUint32(const Napi::Value& value) {
  double number;
  if (napi_get_value_double(value.Env(), value, &number) != napi_ok || !(number >= 0 && number <= UINT32_MAX) ||
      number != static_cast<uint32_t>(number)) {
    throw Napi::TypeError::New(value.Env(), "Expected an unsigned 32-bit integer");
  }
  return static_cast<uint32_t>(number);
}

std::string ToString(const Napi::Value& value) {
  if (!value.IsString()) throw Napi::TypeError::New(value.Env(), "Expected a string");
  return value.As<Napi::String>();
}

Napi::Object ToObject(const Napi::Value& value) {
  if (!value.IsObject()) throw Napi::TypeError::New(value.Env(), "Expected an object");
  return value.As<Napi::Object>();
}

Napi::Array ToArray(const Napi::Value& value) {
  if (!value.IsArray()) throw Napi::TypeError::New(value.Env(), "Expected an array");
  return value.As<Napi::Array>();
}

namespace {

thread_local LibbpfMessages* listener = nullptr;
libbpf_print_fn_t otherPrinter = nullptr;

int Print(libbpf_print_level level, const char* format, va_list args) {
  // The process may use libbpf for purposes of its own.
  if (!listener) return otherPrinter ? otherPrinter(level, format, args) : 0;
  // The log of a program that is accepted counts as debugging.
  if (level == LIBBPF_DEBUG && !strstr(format, "PROG LOAD LOG")) return 0;
  char* text;
  int length = vasprintf(&text, format, args);
  if (length < 0) return 0;
  listener->lines.emplace_back(text, length);
  free(text);
  return length;
}

// libbpf has one printer for the whole process, so ours stands only while some thread listens.
std::mutex printerMutex;
int listeners = 0;

Napi::Value LibbpfVersion(const Napi::CallbackInfo& info) {
  return Napi::String::New(info.Env(),
                           std::to_string(libbpf_major_version()) + "." + std::to_string(libbpf_minor_version()));
}

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new State());
  exports["libbpfVersion"] = Napi::Function::New<LibbpfVersion>(env);
  ExportMaps(env, exports);
  ExportMemory(env, exports);
  ExportObjects(env, exports);
  ExportPerfEvents(env, exports);
  ExportPrograms(env, exports);
  return exports;
}

}  // namespace

LibbpfMessages::LibbpfMessages() {
  std::lock_guard lock(printerMutex);
  if (listeners++ == 0) otherPrinter = libbpf_set_print(Print);
  listener = this;
}

LibbpfMessages::~LibbpfMessages() {
  std::lock_guard lock(printerMutex);
  listener = nullptr;
  if (--listeners == 0) libbpf_set_print(otherPrinter);
}

NODE_API_MODULE(ebpftest, Init)
