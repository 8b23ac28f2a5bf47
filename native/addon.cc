// Hands requests from JavaScript to the core, which has one session for each thread.
#include "addon.h"

#include <memory>

#include "core/session.h"

ByteArray ToBytes(const Napi::Value& value, size_t atLeast) {
  napi_typedarray_type type;
  size_t size;
  void* data;
  if (napi_get_typedarray_info(value.Env(), value, &type, &size, &data, nullptr, nullptr) != napi_ok ||
      type != napi_uint8_array) {
    throw Napi::TypeError::New(value.Env(), "Expected a Uint8Array");
  }
  if (size < atLeast) {
    throw Napi::RangeError::New(value.Env(), "Expected at least " + std::to_string(atLeast) + " bytes");
  }
  return {static_cast<uint8_t*>(data), size};
}

uint32_t ToUint32(const Napi::Value& value) {
  double number;
  if (napi_get_value_double(value.Env(), value, &number) != napi_ok || !(number >= 0 && number <= UINT32_MAX) ||
      number != static_cast<uint32_t>(number)) {
    throw Napi::TypeError::New(value.Env(), "Expected an unsigned 32-bit integer");
  }
  return static_cast<uint32_t>(number);
}

namespace {

struct Thread {
  Session session;
  Writer reply;
};

Thread& ThreadOf(Napi::Env env) { return *env.GetInstanceData<Thread>(); }

Napi::Value Exchange(const Napi::CallbackInfo& info) {
  uint32_t length = ToUint32(info[1]);
  ByteArray request = ToBytes(info[0], length), into = ToBytes(info[2]);
  auto& [session, reply] = ThreadOf(info.Env());
  session.Handle({request.data, length}, reply);
  if (reply.size() > into.size) return Napi::Buffer<uint8_t>::Copy(info.Env(), reply.data(), reply.size());
  memcpy(into.data, reply.data(), reply.size());
  return Napi::Number::New(info.Env(), reply.size());
}

// What stands at the start of the buffer given to runnerOn(). src/kernel/client/run-buffer.ts has the same fields.
struct RunHeader {
  uint32_t fd, repeat, loops, cpu, privateNetwork, retval, duration;
  struct Part {
    uint32_t offset, size;
  } dataIn, dataOut, contextIn, contextOut;
};

struct Runner {
  Session& session;
  ByteArray buffer;

  Span SpanOf(RunHeader::Part part) const {
    if (uint64_t{part.offset} + part.size > buffer.size) throw Refusal("A span leaves the buffer");
    return {buffer.data + part.offset, part.size};
  }

  int Run() const {
    RunHeader header;
    memcpy(&header, buffer.data, sizeof(header));
    TestRun run = {header.fd, header.repeat, header.loops, header.cpu, header.privateNetwork,
                   SpanOf(header.dataIn), SpanOf(header.dataOut), SpanOf(header.contextIn), SpanOf(header.contextOut), 0, 0};
    int error = session.Run(run);
    header.retval = run.retval;
    header.duration = run.duration;
    header.dataOut.size = run.dataOut.size;
    header.contextOut.size = run.contextOut.size;
    memcpy(buffer.data, &header, sizeof(header));
    return error;
  }
};

// A run takes about a microsecond, so it goes past the encoding of requests, and makes only one call of Node-API.
napi_value RunInPlace(napi_env env, napi_callback_info info) {
  void* runner;
  napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &runner);
  napi_value result = nullptr;
  try {
    if (int error = static_cast<Runner*>(runner)->Run()) napi_create_int32(env, error, &result);
  } catch (const std::exception& error) {
    napi_throw_error(env, nullptr, error.what());
  }
  return result;
}

Napi::Value RunnerOn(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto runner = std::make_unique<Runner>(Runner{ThreadOf(env).session, ToBytes(info[0], sizeof(RunHeader))});
  napi_value made;
  if (napi_create_function(env, "run", NAPI_AUTO_LENGTH, RunInPlace, runner.get(), &made) != napi_ok) {
    throw Napi::Error::New(env);
  }
  Napi::Function function(env, made);
  // The function keeps the buffer alive.
  function.DefineProperty(Napi::PropertyDescriptor::Value("buffer", info[0]));
  function.AddFinalizer([](Napi::Env, Runner* ended) { delete ended; }, runner.get());
  runner.release();
  return function;
}

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new Thread());
  exports["exchange"] = Napi::Function::New<Exchange>(env);
  exports["runnerOn"] = Napi::Function::New<RunnerOn>(env);
  ExportChild(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(ebpftest, Init)
