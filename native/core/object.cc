// Opening, adjusting and loading an object with libbpf.
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <memory>
#include <optional>

#include "session.h"

namespace {

using OwnedObject = std::unique_ptr<bpf_object, decltype(&bpf_object__close)>;

// These two list their fields in the order of a request. `found` is null where libbpf has nothing of that name.
struct ProgramOptions {
  std::string name;
  uint32_t type, attachType, flags, force;
  std::optional<uint32_t> logLevel;
  bpf_program* found = nullptr;
};

struct MapOptions {
  std::string name;
  uint32_t create;
  std::optional<uint32_t> reuseFd, maxEntries, keySize, valueSize;
  Bytes initialValue;
  bpf_map* found = nullptr;
};

int AdjustProgram(const ProgramOptions& options) {
  bpf_program* program = options.found;
  if (!program) return -ENOENT;
  int error = bpf_program__set_autoload(program, true);
  if (!error && (options.force || bpf_program__type(program) == BPF_PROG_TYPE_UNSPEC)) {
    error = bpf_program__set_type(program, static_cast<bpf_prog_type>(options.type));
    if (!error) error = bpf_program__set_expected_attach_type(program, static_cast<bpf_attach_type>(options.attachType));
    if (!error) error = bpf_program__set_flags(program, options.flags);
  }
  if (!error && options.logLevel) error = bpf_program__set_log_level(program, *options.logLevel);
  return error;
}

int AdjustMap(const MapOptions& options) {
  bpf_map* map = options.found;
  // libbpf makes no map of a section that it does not know.
  if (!map) return 0;
  if (!options.create) return bpf_map__set_autocreate(map, false);
  if (options.reuseFd) return bpf_map__reuse_fd(map, *options.reuseFd);
  int error = options.maxEntries ? bpf_map__set_max_entries(map, *options.maxEntries) : 0;
  if (!error && options.keySize) error = bpf_map__set_key_size(map, *options.keySize);
  if (!error && options.valueSize) error = bpf_map__set_value_size(map, *options.valueSize);
  const Bytes& value = options.initialValue;
  if (!error && value.size) error = bpf_map__set_initial_value(map, value.data, value.size);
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

int AdjustAndLoad(bpf_object* object, std::vector<ProgramOptions>& programs, std::vector<MapOptions>& maps) {
  bpf_program* program;
  bpf_object__for_each_program(program, object) bpf_program__set_autoload(program, false);
  bpf_map* map;
  // Besides those of programs and maps: BTF, an inner map's template, and a probe's own.
  size_t descriptors = programs.size() + 6;
  bpf_object__for_each_map(map, object) {
    bpf_map__set_pin_path(map, nullptr);
    descriptors++;
  }

  for (ProgramOptions& options : programs) {
    options.found = bpf_object__find_program_by_name(object, options.name.c_str());
    if (int error = AdjustProgram(options)) return error;
  }
  for (MapOptions& options : maps) {
    options.found = bpf_object__find_map_by_name(object, options.name.c_str());
    if (int error = AdjustMap(options)) return error;
  }
  if (int error = KeepStructOps(object)) return error;
  if (int error = CheckDescriptors(descriptors)) return error;
  SignalsBlocked blocked;
  return bpf_object__load(object);
}

void Release(Session& session, int handle) {
  const LoadedObject& loaded = session.objects.at(handle);
  for (int fd : loaded.fds) {
    session.maps.erase(fd);
    session.programs.erase(fd);
  }
  bpf_object__close(loaded.object);
  session.objects.erase(handle);
}

void Adopt(Session& session, int handle, const std::vector<ProgramOptions>& programs,
           const std::vector<MapOptions>& maps, Writer& out) {
  LoadedObject& loaded = session.objects.at(handle);
  out.Word(handle);
  for (const ProgramOptions& options : programs) {
    int fd = bpf_program__fd(options.found);
    out.Word(fd < 0 ? kNone : fd);
    if (fd < 0) continue;
    session.programs.insert(fd);
    loaded.fds.push_back(fd);
  }
  for (const MapOptions& options : maps) {
    // From 1.4 on, libbpf holds a placeholder's descriptor for a map that it has not made.
    int fd = options.found && bpf_map__autocreate(options.found) ? bpf_map__fd(options.found) : -1;
    out.Word(fd < 0 ? kNone : fd);
    if (fd < 0) continue;
    loaded.fds.push_back(fd);
    session.AdoptMap(fd);
  }
}

}  // namespace

void LoadObject(Session& session, Reader& in, Writer& out) {
  std::string name = in.Text();
  Bytes bytes = in.Block(), btf = in.Block();
  std::vector<ProgramOptions> programs;
  for (uint32_t count = in.Word(); count > 0; count--) {
    programs.push_back({in.Text(), in.Word(), in.Word(), in.Word(), in.Word(), in.OptionalWord()});
  }
  std::vector<MapOptions> maps;
  for (uint32_t count = in.Word(); count > 0; count--) {
    maps.push_back({in.Text(), in.Word(), in.OptionalWord(), in.OptionalWord(), in.OptionalWord(), in.OptionalWord(),
                    in.Block()});
    if (maps.back().reuseFd) Find(session.maps, *maps.back().reuseFd, "map");
  }
  in.End();
  if (bytes.size == 0) throw Refusal("Expected an object's bytes");

  // libelf may write to the image, and libbpf reads it until the load ends.
  std::vector<uint8_t> image(bytes.data, bytes.data + bytes.size);
  std::optional<MemoryFile> btfFile;
  if (btf.size) btfFile.emplace(btf);
  bpf_object_open_opts options = {};
  options.sz = sizeof(options);
  options.object_name = name.c_str();
  if (btfFile && !btfFile->path.empty()) options.btf_custom_path = btfFile->path.c_str();

  LibbpfMessages messages;
  OwnedObject object(bpf_object__open_mem(image.data(), image.size(), &options), bpf_object__close);
  int error = object ? AdjustAndLoad(object.get(), programs, maps) : -errno;
  if (!object && !error) error = -EINVAL;
  out.Word(error < 0 ? -error : error);
  messages.WriteTo(out);
  if (error) return;

  int handle = session.nextHandle++;
  session.objects[handle] = {object.release(), {}};
  try {
    Adopt(session, handle, programs, maps, out);
  } catch (...) {
    Release(session, handle);
    throw;
  }
}

void CloseObject(Session& session, Reader& in, Writer&) {
  int handle = Find(session.objects, in.Word(), "object")->first;
  in.End();
  Release(session, handle);
}
