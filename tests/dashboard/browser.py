"""The system's Chromium, headless. It is named outright, so Selenium downloads nothing."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

PATIENCE_S = 120
_FLAGS = (
    "--headless=new",
    "--no-sandbox",  # CI may run as root
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--hide-scrollbars",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # offline, but for loopback
)


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get("about:blank")
        self.errors()
        self.resize(1280, 800)
        self.driver.get(url)

    def resize(self, width, height, mobile=False):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": mobile}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def each(self, selector, expression):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.driver.execute_script(script, selector)

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def until(self, condition):
        return WebDriverWait(self.driver, PATIENCE_S, 0.1).until(lambda _: condition())

    def until_text(self, selector, words):
        self.until(lambda: any(words in text for text in self.texts(selector)))

    def errors(self):
        """Exceptions, policy violations and failed loads, but for a server that is away."""
        logged = [each["message"] for each in self.driver.get_log("browser")]
        return [message for message in logged if "WebSocket connection" not in message]


@contextmanager
def chromium():
    program, driver_program = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver_program):
        missing = "Chromium is not installed (on Debian: apt-get install chromium chromium-driver)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in _FLAGS:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        yield Page(driver)


def address_of(process):
    """The URL that a starting `soopnav` logs."""
    return next(line.split()[-1] for line in process.stderr if "the map is at" in line)
