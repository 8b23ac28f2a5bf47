// Opening, adjusting and loading an object with libbpf.
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <memory>

#include "addon.h"

namespace {

using OwnedObject = std::unique_ptr<bpf_object, decltype(&bpf_object__close)>;

// libbpf takes BTF only by a path. Where there can be no such file, the path stays empty.
struct MemoryFile {
  int fd = -1;
  std::string path;

  void Fill(Bytes bytes) {
    fd = memfd_create("ebpftest", MFD_CLOEXEC);
    if (fd < 0 || write(fd, bytes.data, bytes.size) != static_cast<ssize_t>(bytes.size)) return;
    path = "/proc/self/fd/" + std::to_string(fd);
    if (access(path.c_str(), R_OK)) path.clear();
  }
  ~MemoryFile() {
    if (fd >= 0) close(fd);
  }
};

// What a request names, in its order. A map is null where libbpf has none of that name.
struct Named {
  std::vector<bpf_program*> programs;
  std::vector<bpf_map*> maps;
};

bool Given(const Napi::Object& wish, const char* key) { return !wish.Get(key).IsUndefined(); }

int AdjustProgram(bpf_program* program, const Napi::Object& wish) {
  if (!program) return -ENOENT;
  int error = bpf_program__set_autoload(program, true);
  bool unknown = bpf_program__type(program) == BPF_PROG_TYPE_UNSPEC;
  if (!error && (unknown || wish.Get("force").ToBoolean())) {
    error = bpf_program__set_type(program, static_cast<bpf_prog_type>(ToUint32(wish["type"])));
    auto attachType = static_cast<bpf_attach_type>(ToUint32(wish["attachType"]));
    if (!error) error = bpf_program__set_expected_attach_type(program, attachType);
    if (!error) error = bpf_program__set_flags(program, ToUint32(wish["flags"]));
  }
  if (!error && Given(wish, "logLevel")) error = bpf_program__set_log_level(program, ToUint32(wish["logLevel"]));
  return error;
}

int AdjustMap(bpf_map* map, const Napi::Object& wish) {
  // libbpf makes no map of a section that it does not know.
  if (!map) return 0;
  if (Given(wish, "reuseFd")) {
    return bpf_map__reuse_fd(map, Find(State::Of(wish.Env()).maps, wish["reuseFd"], "map")->first);
  }
  int error = Given(wish, "maxEntries") ? bpf_map__set_max_entries(map, ToUint32(wish["maxEntries"])) : 0;
  if (!error && Given(wish, "valueSize")) error = bpf_map__set_value_size(map, ToUint32(wish["valueSize"]));
  if (!error && Given(wish, "initialValue")) {
    Bytes value = ToBytes(wish["initialValue"]);
    error = bpf_map__set_initial_value(map, value.data, value.size);
  }
  return error;
}

// Whether so many of the highest descriptors that the limit allows are unused. It takes two system calls for any number.
bool HighestAreFree(size_t count) {
  rlimit limit;
  if (getrlimit(RLIMIT_NOFILE, &limit) || limit.rlim_cur < count || limit.rlim_cur > INT32_MAX) return false;
  std::vector<pollfd> highest(count);
  for (size_t i = 0; i < count; i++) highest[i].fd = limit.rlim_cur - 1 - i;
  if (poll(highest.data(), count, 0) < 0) return false;
  return std::all_of(highest.begin(), highest.end(), [](pollfd one) { return one.revents == POLLNVAL; });
}

// libbpf probes the kernel's features during a load, and takes a probe that ran out of descriptors for a missing
// feature, for the life of the process. So a load starts only if it has enough.
int CheckDescriptors(size_t needed) {
  if (HighestAreFree(needed)) return 0;
  std::vector<int> fds;
  int error = 0;
  while (!error && fds.size() < needed) {
    int fd = fds.empty() ? eventfd(0, EFD_CLOEXEC) : fcntl(fds[0], F_DUPFD_CLOEXEC, 0);
    if (fd < 0) error = -errno;
    else fds.push_back(fd);
  }
  for (int fd : fds) close(fd);
  return error;
}

// Before 1.5, libbpf reads the kernel's BTF for a struct_ops map only if it loads such a program, and crashes without.
int KeepStructOps(bpf_object* object) {
  if (libbpf_major_version() > 1 || libbpf_minor_version() >= 5) return 0;
  bool needed = false, kept = false;
  bpf_map* map;
  bpf_object__for_each_map(map, object) needed |= bpf_map__type(map) == BPF_MAP_TYPE_STRUCT_OPS;
  if (!needed) return 0;
  bpf_program* program;
  bpf_object__for_each_program(program, object) {
    if (bpf_program__type(program) == BPF_PROG_TYPE_STRUCT_OPS) kept |= !bpf_program__set_autoload(program, true);
  }
  return kept ? 0 : -EOPNOTSUPP;
}

int AdjustAndLoad(bpf_object* object, const Napi::Array& programs, const Napi::Array& maps, Named& named) {
  bpf_program* program;
  bpf_object__for_each_program(program, object) bpf_program__set_autoload(program, false);
  bpf_map* map;
  // Besides those of programs and maps: BTF, an inner map's template, and a probe's own.
  size_t descriptors = programs.Length() + 6;
  bpf_object__for_each_map(map, object) {
    bpf_map__set_pin_path(map, nullptr);
    descriptors++;
  }

  for (uint32_t i = 0; i < programs.Length(); i++) {
    Napi::Object wish = ToObject(programs[i]);
    named.programs.push_back(bpf_object__find_program_by_name(object, ToString(wish["name"]).c_str()));
    if (int error = AdjustProgram(named.programs.back(), wish)) return error;
  }
  for (uint32_t i = 0; i < maps.Length(); i++) {
    Napi::Object wish = ToObject(maps[i]);
    named.maps.push_back(bpf_object__find_map_by_name(object, ToString(wish["name"]).c_str()));
    if (int error = AdjustMap(named.maps.back(), wish)) return error;
  }
  if (int error = KeepStructOps(object)) return error;
  if (int error = CheckDescriptors(descriptors)) return error;
  SignalsBlocked blocked;
  return bpf_object__load(object);
}

void Release(State& state, int handle) {
  const LoadedObject& loaded = state.objects.at(handle);
  for (int fd : loaded.fds) {
    state.maps.erase(fd);
    state.programs.erase(fd);
  }
  state.lastRun = -1;
  bpf_object__close(loaded.object);
  state.objects.erase(handle);
}

void Describe(int handle, const Named& named, Napi::Object result) {
  Napi::Env env = result.Env();
  State& state = State::Of(env);
  LoadedObject& loaded = state.objects.at(handle);
  result["handle"] = handle;

  Napi::Array programFds = Napi::Array::New(env, named.programs.size());
  for (uint32_t i = 0; i < named.programs.size(); i++) {
    int fd = bpf_program__fd(named.programs[i]);
    state.programs.insert(fd);
    loaded.fds.push_back(fd);
    programFds[i] = fd;
  }
  result["programFds"] = programFds;

  Napi::Array mapFds = Napi::Array::New(env, named.maps.size());
  for (uint32_t i = 0; i < named.maps.size(); i++) {
    int fd = named.maps[i] ? bpf_map__fd(named.maps[i]) : -1;
    if (fd < 0) continue;
    loaded.fds.push_back(fd);
    AdoptMap(env, fd);
    mapFds[i] = fd;
  }
  result["mapFds"] = mapFds;
}

Napi::Value LoadObject(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  Napi::Object request = ToObject(info[0]);
  Napi::Array programs = ToArray(request["programs"]);
  Napi::Array maps = ToArray(request["maps"]);
  std::string name = ToString(request["name"]);
  MemoryFile btf;
  if (Given(request, "btf")) btf.Fill(ToBytes(request["btf"]));
  // libelf may write to the image, and libbpf reads it until the load ends.
  Bytes bytes = ToBytes(request["bytes"], 1);
  std::vector<uint8_t> image(bytes.data, bytes.data + bytes.size);

  bpf_object_open_opts options = {};
  options.sz = sizeof(options);
  options.object_name = name.c_str();
  if (!btf.path.empty()) options.btf_custom_path = btf.path.c_str();

  LibbpfMessages messages;
  OwnedObject object(bpf_object__open_mem(image.data(), image.size(), &options), bpf_object__close);
  Named named;
  int error = object ? AdjustAndLoad(object.get(), programs, maps, named) : -errno;

  Napi::Object result = Napi::Object::New(env);
  result["errno"] = -error;
  Napi::Array lines = Napi::Array::New(env);
  for (uint32_t i = 0; i < messages.lines.size(); i++) lines[i] = messages.lines[i];
  result["messages"] = lines;
  if (!object || error) return result;

  State& state = State::Of(env);
  int handle = state.nextHandle++;
  state.objects[handle] = {object.release(), {}};
  try {
    Describe(handle, named, result);
  } catch (...) {
    Release(state, handle);
    throw;
  }
  return result;
}

void CloseObject(const Napi::CallbackInfo& info) {
  State& state = State::Of(info.Env());
  Release(state, Find(state.objects, info[0], "object")->first);
}

}  // namespace

void ExportObjects(Napi::Env env, Napi::Object exports) {
  exports["loadObject"] = Napi::Function::New<LoadObject>(env);
  exports["closeObject"] = Napi::Function::New<CloseObject>(env);
}
