// All that ebpftest asks of a kernel, with no policy and no Node-API. The addon runs it in the tests' own process, and
// the agent in a guest. src/kernel/client/kernel.ts describes the commands.
#pragma once

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <signal.h>

#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "placement.h"
#include "wire.h"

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

// Memory for a test-run. With a size of zero, the kernel gets no pointer.
struct Span {
  uint8_t* data;
  uint32_t size;
};

struct TestRun {
  uint32_t fd;
  // The kernel's own count, and how many times the kernel is asked.
  uint32_t repeat, loops;
  uint32_t cpu, privateNetwork;
  // The kernel sets the sizes of the two outputs.
  Span dataIn, dataOut, contextIn, contextOut;
  uint32_t retval, duration;
};

// All that one thread holds in the kernel. Commands accept only descriptors and handles listed here, and whatever is
// left at the end is released.
struct Session {
  std::unordered_map<int, LoadedObject> objects;
  std::unordered_map<int, MapSizes> maps;
  std::unordered_set<int> programs;
  std::unordered_set<int> perfEvents;
  std::unordered_set<int> ownFds;
  std::unordered_map<int, Mapping> mappings;
  int nextHandle = 1;
  Placement placement;
  // For what the kernel writes during one command.
  Room scratch;

  ~Session();

  // A request is a series of commands, each a number and a block of arguments. The reply is 0 and their results in
  // order; or, at the first that is refused, 1 and the reason in place of all that.
  void Handle(Bytes request, Writer& reply);

  // Gives an errno, or 0.
  int Run(TestRun& run);
  void AdoptMap(int fd);
};

template <typename Table>
typename Table::iterator Find(Table& table, uint32_t key, const char* what) {
  auto found = table.find(static_cast<int>(key));
  if (found == table.end()) throw Refusal(std::string("Not an open ") + what);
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
  void WriteTo(Writer& out) const;
  std::vector<std::string> lines;
};

// A file in memory, for what libbpf takes only by a path. Where there can be no such file, the path is empty.
struct MemoryFile {
  explicit MemoryFile(Bytes content);
  MemoryFile(const MemoryFile&) = delete;
  ~MemoryFile();
  int fd;
  std::string path;
};

// Gives an errno, or 0.
int ReadWholeFile(const std::string& path, std::string& content);
int PossibleCpus();

// In the order of their numbers, which src/kernel/client/commands.ts repeats.
#define COMMANDS(X)                                                                                                  \
  X(Ping) X(DescribeSystem) X(CountCpus) X(ListCpus) X(ReadFile) X(ListFolder) X(OpenPrivateNetwork)                 \
  X(LinkObjects) X(DumpBtf) X(LoadObject) X(CloseObject) X(TryProgram) X(DescribeProgram) X(RunProgram) X(TimeRuns)  \
  X(CreateMap) X(OpenMapById) X(DescribeMap) X(CloseFd) X(MapLookup) X(MapPop) X(MapUpdate) X(MapDelete) \
  X(MapNextKey) X(MapLookupBatch) X(MapUpdateBatch) X(MapMemory) X(UnmapMemory) X(ReadMemory) X(WriteMemory)         \
  X(OpenPerfEvent) X(LostSamples)

#define DECLARE_COMMAND(name) void name(Session& session, Reader& in, Writer& out);
COMMANDS(DECLARE_COMMAND)
