"""The dashboard's memory over many refreshes, made without the second between them.

An hour's worth, against a running twin: python -m tests.browser.memory URL
"""

import sys

from tests.browser import chromium

HURRY = """
    const wait = setTimeout;
    window.refreshes = 0;
    window.setTimeout = (action, ms) => {
        if (action.name !== "refresh") return wait(action, ms);
        window.refreshes += 1;
        window.resume = action;
        if (window.refreshes >= window.pauseAt) return window.paused();
        return wait(action, 0);
    };
    const [ask, answers] = [fetch, new Map()];
    window.fetch = async (url, options) => {  // the twin is the slow part, so ask it seldom
        if (window.refreshes % 20 === 0 || !answers.has(url)) {
            answers.set(url, await (await ask(url, options)).text());
        }
        return {ok: true, json: async () => JSON.parse(answers.get(url))};
    };
"""
RUN = """count => new Promise((paused) => {
    Object.assign(window, {paused, pauseAt: window.refreshes + count});
    window.resume?.();
})"""


def readings(page, url, steps):
    """After each number of refreshes in `steps`: heap bytes, DOM nodes and event listeners."""
    page.add_init_script(HURRY)
    page.goto(url)
    page.locator("#content-rows tr").first.wait_for()
    devtools = page.context.new_cdp_session(page)
    for count in steps:
        page.evaluate(RUN, count)
        for _ in range(2):  # the first frees what holds the nodes, the second the nodes
            devtools.send("HeapProfiler.collectGarbage")
        counters = devtools.send("Memory.getDOMCounters")
        heap = devtools.send("Runtime.getHeapUsage")["usedSize"]
        yield heap, counters["nodes"], counters["jsEventListeners"]


if __name__ == "__main__":
    print("refreshes  heap, MB  nodes  listeners")
    with chromium.launched() as browser:
        phone = browser.new_page(viewport={"width": 390, "height": 300})  # it is quick to paint
        found = readings(phone, sys.argv[1], [600] * 6)
        for step, (heap, nodes, listeners) in enumerate(found, 1):
            print(f"{600 * step:9,}  {heap / 1e6:8.2f}  {nodes:5,}  {listeners:9,}", flush=True)
