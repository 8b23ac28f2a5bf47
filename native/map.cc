// The map commands of bpf(2). Each gives back an errno, or 0.
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "addon.h"

namespace {

bool IsPerCpu(uint32_t type) {
  return type == BPF_MAP_TYPE_PERCPU_HASH || type == BPF_MAP_TYPE_PERCPU_ARRAY ||
         type == BPF_MAP_TYPE_LRU_PERCPU_HASH || type == BPF_MAP_TYPE_PERCPU_CGROUP_STORAGE;
}

// The map that a call's first argument names. The kernel takes no sizes, so buffers are checked here.
class Target {
 public:
  explicit Target(const Napi::CallbackInfo& info) : info_(info) {
    auto found = Find(State::Of(info.Env()).maps, info[0], "map");
    fd = found->first;
    sizes_ = found->second;
  }
  void* Keys(size_t index, size_t count = 1) const {
    return sizes_.key ? ToBytes(info_[index], sizes_.key * count).data : nullptr;
  }
  void* Values(size_t index, size_t count = 1) const { return ToBytes(info_[index], sizes_.value * count).data; }
  // Where a batch has got to: a key, or a bucket's number.
  void* Token(size_t index) const { return ToBytes(info_[index], std::max<size_t>(sizes_.key, 4)).data; }
  Napi::Value Errno(int result) const { return Napi::Number::New(info_.Env(), result < 0 ? -result : 0); }
  Napi::Value Batch(int result, uint32_t count) const {
    Napi::Object outcome = Napi::Object::New(info_.Env());
    outcome["errno"] = Errno(result);
    outcome["count"] = count;
    return outcome;
  }
  int fd;

 private:
  const Napi::CallbackInfo& info_;
  MapSizes sizes_;
};

Napi::Value Lookup(const Napi::CallbackInfo& info) {
  Target map(info);
  return map.Errno(bpf_map_lookup_elem(map.fd, map.Keys(1), map.Values(2)));
}

Napi::Value LookupAndDelete(const Napi::CallbackInfo& info) {
  Target map(info);
  return map.Errno(bpf_map_lookup_and_delete_elem(map.fd, map.Keys(1), map.Values(2)));
}

Napi::Value Update(const Napi::CallbackInfo& info) {
  Target map(info);
  return map.Errno(bpf_map_update_elem(map.fd, map.Keys(1), map.Values(2), ToUint32(info[3])));
}

Napi::Value Delete(const Napi::CallbackInfo& info) {
  Target map(info);
  return map.Errno(bpf_map_delete_elem(map.fd, map.Keys(1)));
}

Napi::Value NextKey(const Napi::CallbackInfo& info) {
  Target map(info);
  return map.Errno(bpf_map_get_next_key(map.fd, info[1].IsNull() ? nullptr : map.Keys(1), map.Keys(2)));
}

Napi::Value LookupBatch(const Napi::CallbackInfo& info) {
  Target map(info);
  uint32_t count = ToUint32(info[5]);
  int result = bpf_map_lookup_batch(map.fd, info[1].IsNull() ? nullptr : map.Token(1), map.Token(2),
                                    map.Keys(3, count), map.Values(4, count), &count, nullptr);
  return map.Batch(result, count);
}

Napi::Value UpdateBatch(const Napi::CallbackInfo& info) {
  Target map(info);
  uint32_t count = ToUint32(info[3]);
  int result = bpf_map_update_batch(map.fd, map.Keys(1, count), map.Values(2, count), &count, nullptr);
  return map.Batch(result, count);
}

bpf_map_info InfoOf(Napi::Env env, int fd) {
  bpf_map_info map = {};
  uint32_t size = sizeof(map);
  if (bpf_obj_get_info_by_fd(fd, &map, &size)) throw Napi::Error::New(env, strerror(errno));
  return map;
}

Napi::Object Described(Napi::Env env, int fd) {
  bpf_map_info map = InfoOf(env, fd);
  Napi::Object info = Napi::Object::New(env);
  info["fd"] = fd;
  info["id"] = map.id;
  info["type"] = map.type;
  info["keySize"] = map.key_size;
  info["valueSize"] = map.value_size;
  info["maxEntries"] = map.max_entries;
  info["flags"] = map.map_flags;
  return info;
}

Napi::Value Describe(const Napi::CallbackInfo& info) { return Described(info.Env(), Target(info).fd); }

// Takes a new descriptor, or a negative errno.
Napi::Value Own(Napi::Env env, int fd) {
  if (fd < 0) return Napi::Number::New(env, -fd);
  State::Of(env).ownFds.insert(fd);
  AdoptMap(env, fd);
  return Described(env, fd);
}

Napi::Value Create(const Napi::CallbackInfo& info) {
  Napi::Object wish = ToObject(info[0]);
  bpf_map_create_opts options = {};
  options.sz = sizeof(options);
  options.map_flags = ToUint32(wish["flags"]);
  auto type = static_cast<bpf_map_type>(ToUint32(wish["type"]));
  uint32_t keySize = ToUint32(wish["keySize"]);
  uint32_t valueSize = ToUint32(wish["valueSize"]);
  uint32_t maxEntries = ToUint32(wish["maxEntries"]);
  if (!info[1].IsUndefined()) {
    Napi::Object types = ToObject(info[1]);
    options.btf_key_type_id = ToUint32(types["key"]);
    options.btf_value_type_id = ToUint32(types["value"]);
    options.btf_fd = bpf_object__btf_fd(Find(State::Of(info.Env()).objects, types["object"], "object")->second.object);
  }

  LibbpfMessages silence;
  return Own(info.Env(), bpf_map_create(type, "ebpftest", keySize, valueSize, maxEntries, &options));
}

Napi::Value OpenById(const Napi::CallbackInfo& info) {
  return Own(info.Env(), bpf_map_get_fd_by_id(ToUint32(info[0])));
}

void CloseFd(const Napi::CallbackInfo& info) {
  State& state = State::Of(info.Env());
  int fd = *Find(state.ownFds, info[0], "descriptor");
  state.ownFds.erase(fd);
  state.maps.erase(fd);
  state.perfEvents.erase(fd);
  close(fd);
}

int PossibleCpus(Napi::Env env) {
  int count = libbpf_num_possible_cpus();
  if (count <= 0) {
    throw Napi::Error::New(env, std::string("Cannot read /sys/devices/system/cpu/possible: ") + strerror(-count));
  }
  return count;
}

Napi::Value CountCpus(const Napi::CallbackInfo& info) {
  LibbpfMessages silence;
  return Napi::Number::New(info.Env(), PossibleCpus(info.Env()));
}

}  // namespace

void AdoptMap(Napi::Env env, int fd) {
  bpf_map_info map = InfoOf(env, fd);
  size_t valueSize = map.value_size;
  if (IsPerCpu(map.type)) valueSize = (valueSize + 7) / 8 * 8 * PossibleCpus(env);
  State::Of(env).maps[fd] = {map.key_size, valueSize};
}

void ExportMaps(Napi::Env env, Napi::Object exports) {
  exports["possibleCpus"] = Napi::Function::New<CountCpus>(env);
  exports["createMap"] = Napi::Function::New<Create>(env);
  exports["openMapById"] = Napi::Function::New<OpenById>(env);
  exports["describeMap"] = Napi::Function::New<Describe>(env);
  exports["closeFd"] = Napi::Function::New<CloseFd>(env);
  exports["mapLookup"] = Napi::Function::New<Lookup>(env);
  exports["mapLookupAndDelete"] = Napi::Function::New<LookupAndDelete>(env);
  exports["mapUpdate"] = Napi::Function::New<Update>(env);
  exports["mapDelete"] = Napi::Function::New<Delete>(env);
  exports["mapNextKey"] = Napi::Function::New<NextKey>(env);
  exports["mapLookupBatch"] = Napi::Function::New<LookupBatch>(env);
  exports["mapUpdateBatch"] = Napi::Function::New<UpdateBatch>(env);
}
