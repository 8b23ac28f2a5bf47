{
  "targets": [
    {
      "target_name": "ebpftest",
      "sources": [
        "native/addon.cc",
        "native/map.cc",
        "native/memory.cc",
        "native/object.cc",
        "native/perf.cc",
        "native/program.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-O2", "-Wall", "-Wextra", "-fvisibility=hidden", "-fno-plt"],
      # libbpf keeps a pointer to our print function, so the addon must outlive the worker that loaded it.
      "ldflags": ["-Wl,-z,nodelete"],
      "libraries": ["-lbpf"]
    }
  ]
}
