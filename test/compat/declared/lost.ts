// What a type has lost since a release, as a union of paths such as `PrimeState.view.number`. Additions
// lose nothing.

type Keys<T> = T extends unknown ? keyof T : never;
type Field<T, K> = T extends unknown ? (K extends keyof T ? T[K] : never) : never;
type Items<T> = T extends readonly (infer Item)[] | Set<infer Item> | Map<unknown, infer Item> ? Item : never;
type Callable = (...parameters: never[]) => unknown;

export type Lost<Old, New, Path extends string> = Old extends
  | string
  | number
  | boolean
  | undefined
  | null
  | Buffer
  ? Old extends New
    ? never
    : `${Path}=${Old extends string ? (string extends Old ? 'string' : Old) : 'its type'}`
  : Old extends Callable
    ? never
    : Old extends readonly unknown[] | Set<unknown> | Map<unknown, unknown>
      ? Lost<Items<Old>, Items<New>, `${Path}[]`>
      : {
          [K in keyof Old & string]-?: K extends Keys<New>
            ? Lost<Old[K], Field<New, K>, `${Path}.${K}`>
            : `${Path}.${K}`;
        }[keyof Old & string];

/** The names alone, one level deep. */
export type LostNames<Old, New> = Exclude<keyof Old, keyof New>;

/** Does not compile unless its argument is empty, and the error lists what is in it. */
export type Nothing<_Paths extends never> = true;

/** Does not compile if `Given` lacks something that `Wanted` requires. */
export type Fits<Wanted, _Given extends Wanted> = true;
