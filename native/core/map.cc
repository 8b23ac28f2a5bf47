// The map commands of bpf(2). The kernel takes no sizes with them, so those of keys and values are checked here.
#include <unistd.h>

#include <cerrno>

#include "session.h"

namespace {

bool IsPerCpu(uint32_t type) {
  return type == BPF_MAP_TYPE_PERCPU_HASH || type == BPF_MAP_TYPE_PERCPU_ARRAY ||
         type == BPF_MAP_TYPE_LRU_PERCPU_HASH || type == BPF_MAP_TYPE_PERCPU_CGROUP_STORAGE;
}

// The map that a command's first argument names.
class Target {
 public:
  Target(Session& session, Reader& in) : in_(in) {
    auto found = Find(session.maps, in.Word(), "map");
    fd = found->first;
    sizes = found->second;
  }
  // A kind without keys insists on a null pointer.
  const uint8_t* Keys(size_t count = 1) const {
    const uint8_t* keys = in_.Block(sizes.key * count).data;
    return sizes.key ? keys : nullptr;
  }
  const uint8_t* Values(size_t count = 1) const { return in_.Block(sizes.value * count).data; }
  const uint8_t* KeyAt(const uint8_t* keys, size_t index) const { return keys ? keys + index * sizes.key : nullptr; }
  // Null where an empty block stands in its place.
  const uint8_t* Optional(size_t size) const {
    Bytes bytes = in_.Block();
    if (bytes.size != 0 && bytes.size != size) throw Refusal("Expected " + std::to_string(size) + " bytes");
    return bytes.size ? bytes.data : nullptr;
  }
  // A number of entries, which a message must be able to hold.
  uint32_t Count() const {
    uint32_t count = in_.Word();
    if (count > kLargestMessage / std::max<size_t>(sizes.key + sizes.value, 1)) throw Refusal("Too many entries");
    return count;
  }
  int fd;
  MapSizes sizes;

 private:
  Reader& in_;
};

void Found(Writer& out, int result, const uint8_t* bytes, size_t size) {
  out.Errno(result);
  if (result >= 0) out.Block(bytes, size);
}

bpf_map_info InfoOf(int fd) {
  bpf_map_info map = {};
  uint32_t size = sizeof(map);
  if (bpf_obj_get_info_by_fd(fd, &map, &size)) throw Refusal(strerror(errno));
  return map;
}

void Describe(Writer& out, uint32_t fd) {
  bpf_map_info map = InfoOf(fd);
  for (uint32_t word : {fd, map.id, map.type, map.key_size, map.value_size, map.max_entries, map.map_flags}) {
    out.Word(word);
  }
}

// Takes a new descriptor, or a negative errno.
void Own(Session& session, Writer& out, int fd) {
  out.Errno(fd);
  if (fd < 0) return;
  session.ownFds.insert(fd);
  session.AdoptMap(fd);
  Describe(out, fd);
}

}  // namespace

void Session::AdoptMap(int fd) {
  bpf_map_info map = InfoOf(fd);
  size_t valueSize = map.value_size;
  if (IsPerCpu(map.type)) valueSize = (valueSize + 7) / 8 * 8 * PossibleCpus();
  maps[fd] = {map.key_size, valueSize};
}

void MapLookup(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  const uint8_t* key = map.Keys();
  // A bloom filter reads the value.
  const uint8_t* given = map.Optional(map.sizes.value);
  in.End();
  uint8_t* value = session.scratch.AtLeast(map.sizes.value);
  if (given) memcpy(value, given, map.sizes.value);
  Found(out, bpf_map_lookup_elem(map.fd, key, value), value, map.sizes.value);
}

// Takes up to `room` values out of a queue or stack, until one fails.
void MapPop(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  uint32_t room = map.Count(), done = 0;
  in.End();
  uint8_t* values = session.scratch.AtLeast(room * map.sizes.value);
  int result = 0;
  for (; done < room; done++) {
    if ((result = bpf_map_lookup_and_delete_elem(map.fd, nullptr, values + done * map.sizes.value))) break;
  }
  out.Errno(result);
  out.Word(done);
  out.Block(values, done * map.sizes.value);
}

// Writes entries one by one, up to the first that fails, and tells how many were written.
void MapUpdate(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  uint32_t cpu = in.Word(), flags = in.Word(), count = map.Count(), done = 0;
  const uint8_t *keys = map.Keys(count), *values = map.Values(count);
  in.End();
  Placement::OnCpu onCpu(session.placement, cpu);
  int result = 0;
  for (; done < count; done++) {
    if ((result = bpf_map_update_elem(map.fd, map.KeyAt(keys, done), values + done * map.sizes.value, flags))) break;
  }
  out.Errno(result);
  out.Word(done);
}

// The same for deleting.
void MapDelete(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  uint32_t cpu = in.Word(), count = map.Count(), done = 0;
  const uint8_t* keys = map.Keys(count);
  in.End();
  Placement::OnCpu onCpu(session.placement, cpu);
  int result = 0;
  for (; done < count; done++) {
    if ((result = bpf_map_delete_elem(map.fd, map.KeyAt(keys, done)))) break;
  }
  out.Errno(result);
  out.Word(done);
}

void MapNextKey(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  const uint8_t* key = map.Optional(map.sizes.key);
  in.End();
  uint8_t* next = session.scratch.AtLeast(map.sizes.key);
  Found(out, bpf_map_get_next_key(map.fd, key, next), next, map.sizes.key);
}

void MapLookupBatch(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  // Where a batch has got to: a key, or a bucket's number.
  size_t tokenSize = std::max<size_t>(map.sizes.key, 4);
  const uint8_t* from = map.Optional(tokenSize);
  uint32_t room = map.Count(), count = room;
  in.End();
  uint8_t* to = session.scratch.AtLeast(tokenSize + room * (map.sizes.key + map.sizes.value));
  uint8_t *keys = to + tokenSize, *values = keys + room * map.sizes.key;
  memset(to, 0, tokenSize);
  int result = bpf_map_lookup_batch(map.fd, const_cast<uint8_t*>(from), to, keys, values, &count, nullptr);
  if (result < 0 && result != -ENOENT) count = 0;
  out.Errno(result);
  out.Word(count);
  out.Block(to, tokenSize);
  out.Block(keys, count * map.sizes.key);
  out.Block(values, count * map.sizes.value);
}

void MapUpdateBatch(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  uint32_t cpu = in.Word(), count = map.Count();
  const uint8_t *keys = map.Keys(count), *values = map.Values(count);
  in.End();
  Placement::OnCpu onCpu(session.placement, cpu);
  out.Errno(bpf_map_update_batch(map.fd, keys, values, &count, nullptr));
  out.Word(count);
}

void DescribeMap(Session& session, Reader& in, Writer& out) {
  Target map(session, in);
  in.End();
  Describe(out, map.fd);
}

void CreateMap(Session& session, Reader& in, Writer& out) {
  auto type = static_cast<bpf_map_type>(in.Word());
  uint32_t keySize = in.Word(), valueSize = in.Word(), maxEntries = in.Word();
  bpf_map_create_opts options = {};
  options.sz = sizeof(options);
  options.map_flags = in.Word();
  if (auto object = in.OptionalWord()) {
    options.btf_fd = bpf_object__btf_fd(Find(session.objects, *object, "object")->second.object);
    options.btf_key_type_id = in.Word();
    options.btf_value_type_id = in.Word();
  }
  in.End();
  LibbpfMessages silence;
  Own(session, out, bpf_map_create(type, "ebpftest", keySize, valueSize, maxEntries, &options));
}

void OpenMapById(Session& session, Reader& in, Writer& out) {
  uint32_t id = in.Word();
  in.End();
  Own(session, out, bpf_map_get_fd_by_id(id));
}

void CloseFd(Session& session, Reader& in, Writer&) {
  int fd = *Find(session.ownFds, in.Word(), "descriptor");
  in.End();
  session.ownFds.erase(fd);
  session.maps.erase(fd);
  session.perfEvents.erase(fd);
  close(fd);
}
