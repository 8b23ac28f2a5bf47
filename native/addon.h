// What the addon's two files share. src/kernel/addon.ts describes their functions.
#pragma once

#include <napi.h>

#include <cstdint>

struct ByteArray {
  uint8_t* data;
  size_t size;
};

// Each of these throws a TypeError for a value of another type.
ByteArray ToBytes(const Napi::Value& value, size_t atLeast = 0);
uint32_t ToUint32(const Napi::Value& value);

void ExportChild(Napi::Env env, Napi::Object exports);
