// The one function that we use from a package that ships no types.
declare module 'fs-native-extensions' {
  /** Takes the kernel's exclusive lock on an open file, unless it is held. Closing the file releases it. */
  export function tryLock(file: number): boolean;
}
