// The survey's trials. Each goes through the public interface, and throws if it fails.
import { isDeepStrictEqual } from 'node:util';
import { eth, icmp, ipv4, ipv6, packet, tcp, udp } from '../../dist/packet/index.js';

const PAYLOAD = new Uint8Array(200);
const PACKETS = [
  () => packet(eth(), ipv4(), tcp(), PAYLOAD),
  () => packet(eth(), ipv6(), udp(), PAYLOAD),
  () => packet(eth(), ipv4(), icmp()),
];
const FILLINGS = [
  { number: 0, single: true },
  { number: 1, single: true },
  { number: 1, single: false },
];
const MOST_ENTRIES = 1 << 14;
const MOST_ADVISED_MOCKS = 24;

/** A spy changed what a program does. */
export class Changed extends Error {}

const inputsOf = ({ type }) => (/^(xdp|tc)$/.test(type) ? PACKETS.map((make) => ({ data: make() })) : [{}]);

/** Gives the mock the first of these answers that its type takes. */
function answer(mock, values) {
  for (const [index, value] of values.entries()) {
    try {
      return void mock.mockReturnValue(value);
    } catch (error) {
      if (index === values.length - 1) throw error;
    }
  }
}

/** The helpers and kfuncs that an error says to mock. */
function adviceIn(error) {
  const list = /mock: \[([^\]]*)\]/.exec(error.message.split("The verifier's log")[0])?.[1] ?? '';
  return [...list.matchAll(/'(\w+)'/g)].map(([, name]) => name);
}

/** Sizes for the maps that leave theirs to a loader, and for those that are slow to create. */
function sizesFor({ maps }) {
  const sized = maps.filter(({ type }) => !/perf_event_array|ringbuf|storage|struct_ops|arena/.test(type));
  return Object.fromEntries(
    sized
      .filter(({ maxEntries }) => maxEntries === 0 || maxEntries > MOST_ENTRIES)
      .map(({ name, type, valueSize }) => [
        name,
        {
          maxEntries: type === 'cpumap' ? 1 : 1024,
          ...(valueSize === 0 && !/_of_maps/.test(type) && { valueSize: 127 * 8 }),
        },
      ]),
  );
}

/** What the runs of a program come to, by name. */
function observe({ programs, maps }, name, spec) {
  const seen = {};
  inputsOf(programs[name]).forEach((input, index) => {
    // The CPU that a collection keeps to differs from load to load, and a program may use its number.
    const { retval, data, ctx } = programs[name].run({ ...input, cpu: 0 });
    Object.assign(seen, { [`result ${index}`]: retval, [`packet ${index}`]: data, [`context ${index}`]: ctx });
  });
  for (const { name, type, maxEntries, valueSize } of spec.maps) {
    if (/^(lru_)?(percpu_)?(hash|array)$/.test(type) && (/hash/.test(type) || maxEntries * valueSize < 1 << 16))
      seen[`map ${name}`] = maps[name].entries().map(show).sort();
  }
  return seen;
}

const show = (value) => JSON.stringify(value, (_, one) => (typeof one === 'bigint' ? String(one) : one));

export class Trials {
  #spec;
  #options;
  #plain = new Map();

  /** `options` are given to every load. */
  constructor(spec, options) {
    this.#spec = spec;
    this.#options = { ...options, maps: { ...sizesFor(spec), ...options.maps } };
  }

  /**
   * Loads, and hands the collection to `use`. Where an error advises to mock a helper or kfunc, that is done, as a user
   * would. Gives `use`'s result, and those mocks.
   */
  #using(options, use, advised = []) {
    let collection;
    try {
      collection = this.#spec.load({ ...this.#options, ...options, mock: [...(options.mock ?? []), ...advised] });
      for (const name of advised) answer(collection.mocks[name], [0, null, false, undefined]);
      return { result: use(collection), advised };
    } catch (error) {
      const named = [...(options.mock ?? []), ...(options.spy ?? []), ...(options.call ?? []), ...advised];
      const more = adviceIn(error).filter((name) => !named.includes(name));
      if (more.length === 0 || advised.length > MOST_ADVISED_MOCKS) throw error;
      collection?.close();
      return this.#using(options, use, [...advised, ...more]);
    } finally {
      collection?.close();
    }
  }

  /** Runs a program as it is, on empty input, with no mocks. */
  run(program) {
    const collection = this.#spec.load({ ...this.#options, programs: [program] });
    try {
      collection.programs[program].run();
    } finally {
      collection.close();
    }
  }

  /** What a program does without us, as far as that is the same from load to load. Or the error, if it does not run. */
  plain(program) {
    if (!this.#plain.has(program)) {
      const look = (advised) =>
        this.#using({ programs: [program] }, (bpf) => observe(bpf, program, this.#spec), advised);
      try {
        const { result: first, advised } = look([]);
        const { result: second } = look(advised);
        const steady = Object.entries(first).filter(([name, value]) => isDeepStrictEqual(value, second[name]));
        this.#plain.set(program, { steady, advised });
      } catch (error) {
        this.#plain.set(program, { error });
      }
    }
    return this.#plain.get(program);
  }

  spy(name, program) {
    const { steady, advised } = this.plain(program);
    const look = (bpf) => observe(bpf, program, this.#spec);
    const { result } = this.#using({ programs: [program], spy: [name] }, look, advised);
    const changed = steady.filter(([what, value]) => !isDeepStrictEqual(value, result[what])).map(([what]) => what);
    if (changed.length > 0) throw new Changed(`The spy changes ${changed.join(', ')}.`);
  }

  /** A mock works if the program runs with one of a few answers. A parser may be able only to fail. */
  mock(name, program, result) {
    const zero = { void: undefined, pointer: null, struct: {} };
    const others = result.kind === 'pointer' ? [{}] : result.kind === 'integer' ? [1, -1] : [];
    const answers = [result.kind in zero ? zero[result.kind] : 0, ...others];
    const errors = [];
    for (const value of answers) {
      const use = ({ mocks, programs }) => {
        mocks[name].mockReturnValue(value);
        for (const input of inputsOf(programs[program])) programs[program].run(input);
      };
      try {
        this.#usingNeeded({ programs: [program], mock: [name] }, use, this.plain(program).advised);
        return errors.length > 0 ? 'not with the answer 0' : undefined;
      } catch (error) {
        errors.push(error);
      }
    }
    throw errors[0];
  }

  /** A helper that only the mocked function calls can no longer be mocked, so the advice is then followed afresh. */
  #usingNeeded(options, use, advised) {
    try {
      return this.#using(options, use, advised);
    } catch (error) {
      if (advised.length === 0 || error.code !== 'ERR_CANNOT_MOCK') throw error;
      return this.#using(options, use);
    }
  }

  /** A call works if it returns with one of a few sets of arguments, since a function may need a length that is not 0. */
  #callIn(bpf, name, group, functions) {
    const errors = [];
    for (const filling of FILLINGS) {
      const fillings = { ...filling, packet: PACKETS[0](), bufferSize: 1 << 15, mapNamed: (map) => bpf.maps[map] };
      try {
        bpf.functions[name](...functions.argumentsOf(name, group, this.#options, fillings));
        return errors.length > 0 ? 'not with the first arguments' : undefined;
      } catch (error) {
        if (adviceIn(error).length > 0) throw error;
        errors.push(error);
      }
    }
    throw errors[0];
  }

  call(name, functions) {
    const use = (bpf) => this.#callIn(bpf, name, [name], functions);
    const { result, advised } = this.#using({ programs: [], call: [name] }, use);
    return advised.length > 0 ? 'with the mocks advised' : result;
  }

  /** Tries these functions in one load, which spares clang most of its work. Gives the remarks on those that work so. */
  callTogether(group, functions) {
    const worked = new Map();
    const orAlone = (action) => {
      try {
        action();
      } catch (error) {
        if (!error.code) throw error;
      }
    };
    orAlone(() => {
      const bpf = this.#spec.load({ ...this.#options, programs: [], call: group });
      try {
        for (const name of group) orAlone(() => worked.set(name, this.#callIn(bpf, name, group, functions)));
      } finally {
        bpf.close();
      }
    });
    return worked;
  }
}
