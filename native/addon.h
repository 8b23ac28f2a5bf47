// What the addon's files share. Nothing here decides anything: src/kernel/addon.ts describes the calls.
#pragma once

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <napi.h>
#include <signal.h>

#include <cstdint>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#if !defined(LIBBPF_MAJOR_VERSION) || (LIBBPF_MAJOR_VERSION * 100 + LIBBPF_MINOR_VERSION < 101)
#error "ebpftest needs libbpf 1.1 or later"
#endif

// How many bytes the kernel reads or writes for one key and one value.
struct MapSizes {
  size_t key;
  size_t value;
};

struct LoadedObject {
  bpf_object* object;
  std::vector<int> fds;
};

struct Mapping {
  uint8_t* start;
  size_t length;
  bool writable;
};

// All that one JavaScript thread holds in the kernel. Calls accept only descriptors and handles listed here,
// and whatever is left when the thread ends is released.
struct State {
  std::unordered_map<int, LoadedObject> objects;
  std::unordered_map<int, MapSizes> maps;
  std::unordered_set<int> programs;
  std::unordered_set<int> perfEvents;
  std::unordered_set<int> ownFds;
  std::unordered_map<int, Mapping> mappings;
  // One of `programs`, to spare the next run a look-up.
  int lastRun = -1;
  int nextHandle = 1;

  ~State();
  static State& Of(Napi::Env env) { return *env.GetInstanceData<State>(); }
};

struct Bytes {
  uint8_t* data;
  size_t size;
};

// Each of these throws a TypeError for a value of another type.
Bytes ToBytes(const Napi::Value& value, size_t atLeast = 0);
uint32_t ToUint32(const Napi::Value& value);
std::string ToString(const Napi::Value& value);
Napi::Object ToObject(const Napi::Value& value);
Napi::Array ToArray(const Napi::Value& value);

template <typename Table>
typename Table::iterator Find(Table& table, const Napi::Value& key, const char* what) {
  auto found = table.find(static_cast<int>(ToUint32(key)));
  if (found == table.end()) throw Napi::Error::New(key.Env(), std::string("Not an open ") + what);
  return found;
}

// Holds signals back from this thread. The verifier and a repeated run both give up when one is pending.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before_);
  }
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_;
};

// Gathers what libbpf prints on this thread while it lives.
class LibbpfMessages {
 public:
  LibbpfMessages();
  ~LibbpfMessages();
  std::vector<std::string> lines;
};

// Lists a map's descriptor in the state.
void AdoptMap(Napi::Env env, int fd);

void ExportMaps(Napi::Env env, Napi::Object exports);
void ExportMemory(Napi::Env env, Napi::Object exports);
void ExportObjects(Napi::Env env, Napi::Object exports);
void ExportPerfEvents(Napi::Env env, Napi::Object exports);
void ExportPrograms(Napi::Env env, Napi::Object exports);
