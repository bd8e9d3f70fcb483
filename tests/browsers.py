"""Chromium and Firefox behind Selenium's one interface. Neither can look a name up, so neither can call out."""

import contextlib
import json
import os
import shutil
import socket
import subprocess

import pytest
from selenium import webdriver
from selenium.common import StaleElementReferenceException, TimeoutException, WebDriverException
from selenium.webdriver import Keys
from selenium.webdriver.common.options import ArgOptions
from selenium.webdriver.remote.file_detector import UselessFileDetector
from selenium.webdriver.support.wait import WebDriverWait

DESKTOP, PHONE = (1200, 900), (390, 800)
PATIENCE = 120  # seconds; it only keeps a fault from hanging the suite


class Browser:
    """What tests ask of either browser. Each also has `save_downloads_in`, `resize` and `script_errors`."""

    def all(self, selector):
        return self.find_elements("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return self.execute_script(script, selector)

    def start_session(self, capabilities):
        super().start_session(capabilities)
        self.set_script_timeout(PATIENCE)

    def until(self, condition):
        return WebDriverWait(self, PATIENCE, 0.05, [StaleElementReferenceException]).until(lambda _: condition())

    def one(self, selector):
        """Wait until the first match is on show, and return it."""
        script = "const first = document.querySelector(arguments[0]); return first?.checkVisibility() ? first : null"
        return self.until(lambda: self.execute_script(script, selector))

    def press(self, *keys):
        webdriver.ActionChains(self, duration=0).send_keys(*keys).perform()

    def paste(self, text):
        self.execute_script("document.execCommand('insertText', false, arguments[0])", text)

    def fill(self, selector, text):
        """Put this text in the place of a field's own."""
        self.execute_script("arguments[0].focus(); arguments[0].select()", self.one(selector))
        self.paste(text)

    def choose(self, selector, value):
        self.all(f"{selector} option[value='{value}']")[0].click()

    def values(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.value)"
        return self.execute_script(script, selector)

    def says(self, selector, words):
        """Wait until the text of some match has these words."""
        try:
            self.until(lambda: any(words in text for text in self.texts(selector)))
        except TimeoutException:
            pytest.fail(f"{selector} says {self.texts(selector)}; the errors are {self.texts('.error:not(:empty)')}")

    def tab_to(self, selector):
        for _ in range(60):
            if self.execute_script("return document.activeElement.matches(arguments[0])", selector):
                return
            self.press(Keys.TAB)
        pytest.fail(f"the keyboard does not reach {selector}")

    def visit(self, client, path="/"):
        self.get(f"http://127.0.0.1:{client.port}{path}")
        self.until(lambda: self.texts("#database-facts") != [""])
        if path == "/":  # autofocus waits for a frame to be drawn, and keys that are pressed sooner are lost
            self.until(lambda: self.execute_script("return document.activeElement.id") == "query")

    def downloaded(self, folder, pattern):
        def whole():
            is_busy = any(folder.glob("*.part")) or any(folder.glob("*.crdownload"))
            return not is_busy and next((path for path in folder.glob(pattern) if path.stat().st_size), None)

        return self.until(whole)


class Chromium(Browser, webdriver.Chrome):
    FLAGS = (
        *("headless", "disable-gpu", "no-first-run", "disable-sync", "disable-quic", "no-proxy-server"),
        *("disable-background-networking", "disable-component-update"),
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    )

    def __init__(self, folder):
        options = webdriver.ChromeOptions()
        options.binary_location = _program("chromium")
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        for flag in [*self.FLAGS, f"user-data-dir={folder}", *["no-sandbox"] * (os.geteuid() == 0)]:
            options.add_argument(f"--{flag}")
        super().__init__(options, webdriver.ChromeService(_program("chromedriver")))

    def save_downloads_in(self, folder):
        self.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def script_errors(self):
        return [entry["message"] for entry in self.get_log("browser") if entry["source"] != "network"]


class Firefox(Browser, webdriver.Remote):
    PREFERENCES = (
        ("marionette.port", 0),
        ("network.dns.disabled", True),
        ("network.proxy.type", 0),
        ("network.trr.mode", 5),
        ("network.captive-portal-service.enabled", False),
        ("network.connectivity-service.enabled", False),
        ("services.settings.server", "data:,#remote-settings-dummy/v1"),
        ("datareporting.policy.dataSubmissionEnabled", False),
        ("datareporting.healthreport.uploadEnabled", False),
        ("app.normandy.enabled", False),
        ("media.gmp-manager.updateEnabled", False),
        ("browser.download.folderList", 2),
        ("browser.download.alwaysOpenPanel", False),
        # These save processor time.
        ("fission.autostart", False),
        ("dom.ipc.processPrelaunch.enabled", False),
        ("dom.ipc.keepProcessesAlive.web", 1),
        ("layout.frame_rate", 20),
        ("ui.prefersReducedMotion", 1),
    )

    def __init__(self, folder):
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in self.PREFERENCES)
        (folder / "user.js").write_text("".join(lines))
        flags = ["--headless", "--marionette", "--remote-allow-system-access", "--no-remote", "--profile", folder]
        own = {"HOME": str(folder), "MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1", "MOZ_CRASHREPORTER_DISABLE": "1"}
        own |= {"MOZ_HEADLESS_WIDTH": "1400", "MOZ_HEADLESS_HEIGHT": "1200"}
        with contextlib.ExitStack() as stack:
            log = stack.enter_context((folder / "log.txt").open("w"))
            command = [_program("firefox-esr", "firefox"), *flags]
            process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | own))
            stack.callback(process.terminate)
            port = folder / "MarionetteActivePort"
            self.until(lambda: process.poll() is not None or (port.exists() and port.read_text()))
            assert process.poll() is None, (folder / "log.txt").read_text()
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", int(port.read_text())), PATIENCE))
            super().__init__(Marionette(connection), options=ArgOptions(), file_detector=UselessFileDetector())
            self.set_window_rect(0, 0, 1400, 1200)
            self._running = stack.pop_all()

    def quit(self):
        self._running.close()

    def save_downloads_in(self, folder):
        self._in_own_window("Services.prefs.setStringPref('browser.download.dir', arguments[0])", str(folder))

    def resize(self, width, height):
        """Size the page within the window, which cannot be as narrow as a phone."""
        self._in_own_window(
            "gBrowser.selectedBrowser.style.cssText = arguments[0]", f"max-width: {width}px; max-height: {height}px"
        )
        self.until(lambda: self.execute_script("return [innerWidth, innerHeight]") == [width, height])

    def script_errors(self):
        return self._in_own_window("""
            const isOurs = each => each instanceof Ci.nsIScriptError && /^(http|file):/.test(each.sourceName);
            const errors = Services.console.getMessageArray().filter(each => isOurs(each) && !each.flags);
            Services.console.reset();
            return errors.map(each => each.message);
        """)

    def _in_own_window(self, script, *arguments):
        self.command_executor.send("Marionette:SetContext", {"value": "chrome"})
        try:
            return self.execute_script(script, *arguments)
        finally:
            self.command_executor.send("Marionette:SetContext", {"value": "content"})


class Marionette:
    """Takes the place of geckodriver, which Debian lacks: Firefox's own protocol has WebDriver's commands, renamed."""

    NAMES = (
        "newSession=NewSession get=Navigate goBack=Back goForward=Forward refresh=Refresh getTitle=GetTitle "
        "getCurrentUrl=GetCurrentURL w3cExecuteScript=ExecuteScript w3cExecuteScriptAsync=ExecuteAsyncScript "
        "findElement=FindElement findElements=FindElements findChildElement=FindElement findChildElements=FindElements "
        "clickElement=ElementClick clearElement=ElementClear sendKeysToElement=ElementSendKeys actions=PerformActions "
        "getElementText=GetElementText getElementProperty=GetElementProperty getElementAttribute=GetElementAttribute "
        "getElementTagName=GetElementTagName getElementRect=GetElementRect isElementSelected=IsElementSelected "
        "isElementEnabled=IsElementEnabled w3cGetActiveElement=GetActiveElement switchToFrame=SwitchToFrame "
        "w3cGetWindowHandles=GetWindowHandles w3cGetCurrentWindowHandle=GetWindowHandle switchToWindow=SwitchToWindow "
        "newWindow=NewWindow close=CloseWindow setWindowRect=SetWindowRect screenshot=TakeScreenshot "
        "getCookies=GetCookies deleteAllCookies=DeleteAllCookies setTimeouts=SetTimeouts"
    )

    def __init__(self, connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = connection.makefile("rwb")
        self._names = dict(pair.split("=") for pair in self.NAMES.split())
        self._receive()  # its greeting

    def execute(self, command, parameters):
        """Answer one of Selenium's commands."""
        parameters = {} if command == "newSession" else dict(parameters or {})
        parameters.pop("sessionId", None)
        if command.startswith("findChild"):
            parameters["element"] = parameters.pop("id")
        if command == "screenshot":
            parameters["full"] = False
        result = self.send(f"WebDriver:{self._names[command]}", parameters)
        return result if isinstance(result, dict) and "value" in result else {"value": result}

    def send(self, name, parameters):
        message = json.dumps([0, 0, name, parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        *_, error, result = self._receive()
        if error:
            is_stale = error["error"] == "stale element reference"
            raise (StaleElementReferenceException if is_stale else WebDriverException)(f"{name}: {error['message']}")
        return result

    def _receive(self):
        length = b""
        while (byte := self._stream.read(1)).isdigit():
            length += byte
        assert byte == b":", "Firefox has gone"
        return json.loads(self._stream.read(int(length)))


def _program(*names):
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "install the packages chromium, chromium-driver and firefox-esr"
    return path
