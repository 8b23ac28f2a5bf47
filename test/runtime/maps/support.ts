/** The declaration of a map. Each field is a line of its struct, such as `__type(key, __u32)`. */
export const map = (name: string, type: string, size: number, ...fields: string[]) =>
  `${definition(type, size, ...fields)} ${name} SEC(".maps");\n`;

export const definition = (type: string, size: number, ...fields: string[]) =>
  `struct { __uint(type, BPF_MAP_TYPE_${type}); __uint(max_entries, ${size}); ${fields.map((field) => `${field};`).join(' ')} }`;

export const typed = (key: string, value: string) => `__type(key, ${key}); __type(value, ${value})`;
export const WORDS = typed('__u32', '__u32');
