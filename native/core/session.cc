// Takes a request apart into commands, and gathers libbpf's messages.
#include "session.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <iterator>
#include <mutex>

namespace {

#define LIST_COMMAND(name) name,
constexpr void (*kCommands[])(Session&, Reader&, Writer&) = {COMMANDS(LIST_COMMAND)};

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

}  // namespace

Session::~Session() {
  for (auto& [handle, mapping] : mappings) munmap(mapping.start, mapping.length);
  for (auto& [handle, loaded] : objects) bpf_object__close(loaded.object);
  for (int fd : ownFds) close(fd);
}

void Session::Handle(Bytes request, Writer& reply) {
  reply.Clear();
  try {
    reply.Word(0);
    for (Reader commands(request); !commands.AtEnd();) {
      uint32_t number = commands.Word();
      Reader arguments(commands.Block());
      if (number >= std::size(kCommands)) throw Refusal("There is no such command");
      kCommands[number](*this, arguments, reply);
    }
  } catch (const std::exception& error) {
    reply.Clear();
    reply.Word(1);
    reply.Text(error.what());
  }
  scratch.Trim();
}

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

void LibbpfMessages::WriteTo(Writer& out) const {
  out.Word(lines.size());
  for (const std::string& line : lines) out.Text(line);
}

MemoryFile::MemoryFile(Bytes content) : fd(memfd_create("ebpftest", MFD_CLOEXEC)) {
  if (fd < 0 || write(fd, content.data, content.size) != static_cast<ssize_t>(content.size)) return;
  path = "/proc/self/fd/" + std::to_string(fd);
  if (access(path.c_str(), R_OK)) path.clear();
}

MemoryFile::~MemoryFile() {
  if (fd >= 0) close(fd);
}
