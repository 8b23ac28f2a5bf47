// A child process that JavaScript can talk to synchronously and with a time limit, which Node's own do not allow.
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <vector>

#include "addon.h"

namespace {

// The child's descriptors: standard error and one more are files in memory, so it never waits for a reader.
constexpr int kDescriptors = 6;
constexpr bool IsSocket(int number) { return number == 3 || number == 4; }

struct Descriptors {
  int fds[kDescriptors] = {-1, -1, -1, -1, -1, -1};

  void Close() {
    for (int& fd : fds) {
      if (fd >= 0) close(fd);
      fd = -1;
    }
  }
  ~Descriptors() { Close(); }
};

std::vector<std::string> ToStrings(const Napi::Value& value) {
  if (!value.IsArray()) throw Napi::TypeError::New(value.Env(), "Expected an array");
  std::vector<std::string> strings;
  Napi::Array array = value.As<Napi::Array>();
  for (uint32_t i = 0; i < array.Length(); i++) strings.push_back(array.Get(i).ToString());
  return strings;
}

std::vector<char*> PointersTo(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  for (std::string& text : strings) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

// It is killed and reaped when it is stopped or collected, and when its thread ends.
class Child : public Napi::ObjectWrap<Child> {
 public:
  explicit Child(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    std::vector<std::string> command = ToStrings(info[0]), environment = ToStrings(info[1]);
    if (command.empty()) throw Napi::TypeError::New(info.Env(), "Expected a command");
    if (int error = Start(command, environment)) throw Napi::Error::New(info.Env(), strerror(error));
    info.This().As<Napi::Object>()["pid"] = pid_;
  }
  ~Child() { Kill(); }

  Napi::Value Send(const Napi::CallbackInfo& info) {
    ByteArray bytes = ToBytes(info[1]);
    int fd = Fd(info[0]), flags = MSG_DONTWAIT | MSG_NOSIGNAL;
    ssize_t sent = send(fd, bytes.data, bytes.size, flags);
    if (sent < 0 && errno == EAGAIN && Ready(fd, POLLOUT, info[2])) sent = send(fd, bytes.data, bytes.size, flags);
    return Moved(info.Env(), sent);
  }

  Napi::Value Receive(const Napi::CallbackInfo& info) {
    ByteArray bytes = ToBytes(info[1], 1);
    int fd = Fd(info[0]);
    Ready(fd, POLLIN, info[2]);
    return Moved(info.Env(), recv(fd, bytes.data, bytes.size, MSG_DONTWAIT));
  }

  Napi::Value Descriptor(const Napi::CallbackInfo& info) { return Napi::Number::New(info.Env(), Fd(info[0])); }

  Napi::Value Status(const Napi::CallbackInfo& info) {
    if (pid_ > 0 && waitpid(pid_, &status_, WNOHANG) != 0) pid_ = -1;
    return pid_ > 0 ? info.Env().Undefined() : Napi::Number::New(info.Env(), status_);
  }

  void Stop(const Napi::CallbackInfo&) { Kill(); }

 private:
  int Start(std::vector<std::string>& command, std::vector<std::string>& environment) {
    Descriptors theirs;
    for (int number = 0; number < kDescriptors; number++) {
      int pair[2] = {-1, -1};
      if (IsSocket(number)) socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair);
      else pair[0] = number < 2 ? open("/dev/null", O_RDWR | O_CLOEXEC) : memfd_create("ebpftest", MFD_CLOEXEC);
      if ((ours_.fds[number] = pair[0]) < 0) return errno;
      // Above the numbers that they are to get, so that none is overwritten before its turn.
      theirs.fds[number] = fcntl(pair[IsSocket(number)], F_DUPFD_CLOEXEC, kDescriptors);
      int error = theirs.fds[number] < 0 ? errno : 0;
      if (pair[1] >= 0) close(pair[1]);
      if (error) return error;
    }
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (int number = 0; number < kDescriptors; number++) {
      posix_spawn_file_actions_adddup2(&actions, theirs.fds[number], number);
    }
    // In a session of its own, so that a Ctrl-C reaches only the tests.
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
    int error = posix_spawn(&pid_, command[0].c_str(), &actions, &attributes, PointersTo(command).data(),
                            PointersTo(environment).data());
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    if (error) pid_ = -1;
    return error;
  }

  void Kill() {
    if (pid_ > 0 && kill(pid_, SIGKILL) == 0) {
      while (waitpid(pid_, &status_, 0) < 0 && errno == EINTR) continue;
    }
    pid_ = -1;
    ours_.Close();
  }

  int Fd(const Napi::Value& value) const {
    uint32_t number = ToUint32(value);
    if (number >= kDescriptors || ours_.fds[number] < 0) throw Napi::Error::New(value.Env(), "Not an open descriptor");
    return ours_.fds[number];
  }

  static bool Ready(int fd, short event, const Napi::Value& milliseconds) {
    pollfd waited = {fd, event, 0};
    return poll(&waited, 1, std::min<uint32_t>(ToUint32(milliseconds), INT32_MAX)) > 0;
  }

  // 0 when the time ran out, and -1 when the other end is closed.
  static Napi::Value Moved(Napi::Env env, ssize_t result) {
    return Napi::Number::New(env, result > 0 ? result : result < 0 && (errno == EAGAIN || errno == EINTR) ? 0 : -1);
  }

  pid_t pid_ = -1;
  int status_ = 0;
  Descriptors ours_;
};

Napi::Value TryLock(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), flock(ToUint32(info[0]), LOCK_EX | LOCK_NB) ? errno : 0);
}

}  // namespace

void ExportChild(Napi::Env env, Napi::Object exports) {
  exports["Child"] = Child::DefineClass(env, "Child", {
      Child::InstanceMethod<&Child::Send>("send"),
      Child::InstanceMethod<&Child::Receive>("receive"),
      Child::InstanceMethod<&Child::Descriptor>("descriptor"),
      Child::InstanceMethod<&Child::Status>("status"),
      Child::InstanceMethod<&Child::Stop>("stop"),
  });
  exports["tryLock"] = Napi::Function::New<TryLock>(env);
}
