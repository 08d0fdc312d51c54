// The machine's own Chromium, for tests of pages.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

/** The elements that reach past the page's edge, or whose content they cut off or scroll sideways. */
export function overflowing(page): Promise<string[]> {
  return page.evaluate(() => {
    const width = document.documentElement.clientWidth;
    const spills = (element) => {
      const { overflowX, textOverflow } = getComputedStyle(element);
      const isCut =
        overflowX !== 'visible' &&
        textOverflow !== 'ellipsis' &&
        element.scrollWidth > element.clientWidth + 1;
      return isCut || element.getBoundingClientRect().right > width + 1;
    };
    const elements = [...document.querySelectorAll('body *:not(.u-wrap *, input)')].filter(spills);
    const found = elements.map(({ tagName, id, className }) => `${tagName}#${id}.${className}`);
    return document.documentElement.scrollWidth > width ? ['the page', ...found] : found;
  });
}

export function launchChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const executablePath = folders
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find(existsSync);
  if (!executablePath) throw new Error('This test needs chromium on the PATH.');
  return chromium.launch({ executablePath });
}
