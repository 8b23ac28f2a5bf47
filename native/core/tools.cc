// libbpf's static linker and its printer of BTF as C. Neither needs a kernel.
#include <bpf/btf.h>

#include <cerrno>
#include <cstdio>
#include <memory>

#include "session.h"

namespace {

const std::string& PathOf(const MemoryFile& file) {
  if (file.path.empty()) throw Refusal("Cannot make a file in memory, which takes /proc and a free descriptor");
  return file.path;
}

// libbpf names an input by its path, which would mean nothing to the user.
void Rename(LibbpfMessages& messages, const std::string& path, const std::string& name) {
  for (std::string& line : messages.lines) {
    size_t at = line.find(path);
    if (at != std::string::npos) line.replace(at, path.size(), name);
  }
}

void Append(void* text, const char* format, va_list args) { vfprintf(static_cast<FILE*>(text), format, args); }

}  // namespace

void LinkObjects(Session&, Reader& in, Writer& out) {
  std::vector<std::pair<std::string, Bytes>> parts;
  for (uint32_t count = in.Word(); count > 0; count--) {
    std::string name = in.Text();
    parts.emplace_back(name, in.Block());
  }
  in.End();

  LibbpfMessages messages;
  MemoryFile linked({nullptr, 0});
  std::unique_ptr<bpf_linker, decltype(&bpf_linker__free)> linker(bpf_linker__new(PathOf(linked).c_str(), nullptr),
                                                                  bpf_linker__free);
  int error = linker ? 0 : -errno;
  for (size_t i = 0; i < parts.size() && !error; i++) {
    MemoryFile part(parts[i].second);
    error = bpf_linker__add_file(linker.get(), PathOf(part).c_str(), nullptr);
    Rename(messages, part.path, parts[i].first);
  }
  if (!error) error = bpf_linker__finalize(linker.get());
  std::string bytes;
  if (!error) error = -ReadWholeFile(linked.path, bytes);
  out.Errno(error);
  messages.WriteTo(out);
  out.Text(bytes);
}

void DumpBtf(Session&, Reader& in, Writer& out) {
  Bytes bytes = in.Block();
  in.End();

  LibbpfMessages messages;
  char* text = nullptr;
  size_t size = 0;
  FILE* stream = open_memstream(&text, &size);
  if (!stream) throw std::bad_alloc();
  btf* types = btf__new(bytes.data, bytes.size);
  btf_dump* dump = types ? btf_dump__new(types, Append, stream, nullptr) : nullptr;
  int error = dump ? 0 : -errno;
  for (uint32_t id = 1; dump && !error && id < btf__type_cnt(types); id++) error = btf_dump__dump_type(dump, id);
  btf_dump__free(dump);
  btf__free(types);
  fclose(stream);
  std::unique_ptr<char, void (*)(void*)> owned(text, free);
  out.Errno(error);
  messages.WriteTo(out);
  out.Block(text, size);
}
