{
  "target_defaults": {
    "cflags!": ["-fno-exceptions"],
    "cflags_cc!": ["-fno-exceptions"],
    "cflags_cc": ["-O2", "-Wall", "-Wextra", "-fPIC", "-fvisibility=hidden", "-fno-plt"]
  },
  "targets": [
    {
      "target_name": "core",
      "type": "static_library",
      "sources": [
        "native/core/map.cc",
        "native/core/memory.cc",
        "native/core/object.cc",
        "native/core/perf.cc",
        "native/core/placement.cc",
        "native/core/program.cc",
        "native/core/session.cc",
        "native/core/system.cc",
        "native/core/tools.cc"
      ],
      "link_settings": {"libraries": ["-lbpf"]}
    },
    {
      "target_name": "ebpftest",
      "dependencies": ["core"],
      "sources": ["native/addon.cc", "native/child.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      # libbpf keeps a pointer to our print function, so the addon must outlive the worker that loaded it.
      "ldflags": ["-Wl,-z,nodelete"]
    },
    {
      "target_name": "ebpftest-agent",
      "type": "executable",
      "dependencies": ["core"],
      "sources": ["native/agent.cc"],
      "ldflags": ["-s"]
    }
  ]
}
