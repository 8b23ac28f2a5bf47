// What the kernel says of itself: its release, its CPUs, and its files in /proc and /sys.
#include <dirent.h>
#include <fcntl.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <cerrno>
#include <memory>

#include "session.h"

int ReadWholeFile(const std::string& path, std::string& content) {
  std::unique_ptr<FILE, int (*)(FILE*)> file(fopen(path.c_str(), "rbe"), fclose);
  if (!file) return errno;
  char piece[65536];
  for (;;) {
    ssize_t size = read(fileno(file.get()), piece, sizeof(piece));
    if (size < 0 && errno == EINTR) continue;
    if (size <= 0) return size < 0 ? errno : 0;
    if (content.size() > kLargestMessage / 4) return EFBIG;
    content.append(piece, size);
  }
}

int PossibleCpus() {
  int count = libbpf_num_possible_cpus();
  if (count <= 0) throw Refusal(std::string("Cannot read /sys/devices/system/cpu/possible: ") + strerror(-count));
  return count;
}

void Ping(Session&, Reader& in, Writer&) { in.End(); }

void DescribeSystem(Session&, Reader& in, Writer& out) {
  in.End();
  utsname names = {};
  uname(&names);
  out.Text(names.release);
  out.Text(names.version);
  out.Text(std::to_string(libbpf_major_version()) + "." + std::to_string(libbpf_minor_version()));
  out.Word(getpagesize());
}

void CountCpus(Session&, Reader& in, Writer& out) {
  in.End();
  LibbpfMessages silence;
  out.Word(PossibleCpus());
}

void ListCpus(Session& session, Reader& in, Writer& out) {
  in.End();
  CpuSet allowed = {};
  int current = sched_getcpu();
  // A thread that stays on one CPU no longer shows where it may go, and its parent does.
  pid_t whose = session.placement.staysOnCpu ? getppid() : 0;
  if (current < 0 || sched_getaffinity(whose, sizeof(allowed), allowed.parts)) throw Refusal(strerror(errno));
  out.Word(current);
  // A sandbox may forbid any choice.
  bool mayChoose = session.placement.staysOnCpu || sched_setaffinity(0, sizeof(allowed), allowed.parts) == 0;
  int count = mayChoose ? CPU_COUNT_S(sizeof(allowed), allowed.parts) : 0;
  out.Word(count);
  for (uint32_t cpu = 0; count > 0; cpu++) {
    if (!CPU_ISSET_S(cpu, sizeof(allowed), allowed.parts)) continue;
    out.Word(cpu);
    count--;
  }
}

void ReadFile(Session&, Reader& in, Writer& out) {
  std::string path = in.Text(), content;
  in.End();
  int error = ReadWholeFile(path, content);
  out.Word(error);
  out.Text(error ? std::string_view() : content);
}

void ListFolder(Session&, Reader& in, Writer& out) {
  std::string path = in.Text();
  in.End();
  std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir(path.c_str()), closedir);
  out.Word(folder ? 0 : errno);
  std::vector<std::string> names;
  while (const dirent* entry = folder ? readdir(folder.get()) : nullptr) {
    if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..")) names.emplace_back(entry->d_name);
  }
  out.Word(names.size());
  for (const std::string& name : names) out.Text(name);
}

void OpenPrivateNetwork(Session& session, Reader& in, Writer& out) {
  in.End();
  out.Word(session.placement.OpenNetwork());
}
