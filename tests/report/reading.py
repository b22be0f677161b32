"""Reading a report back, as its reader sees it."""

import html
import re

from relstudy.report.designs import shown_designs
from relstudy.report.judgement import judgements
from relstudy.report.page import rendered, sections


def text_of(markup):
    markup = re.sub("</?(span|wbr)[^>]*>", "", markup).replace("<sup>", "^").replace("</sup>", "")
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def sections_of(tree):
    """The markup of the page's head and of each section, in order. It has no figures, which take time to draw."""
    judged = judgements(tree)
    page = rendered(tree, sections(tree, judged, list(shown_designs(judged)), []))
    head = re.search("<header>(.*)<nav>", page, re.DOTALL)[1]
    return {"head": head} | dict(re.findall('<section id="(.*?)">.*?</h2>(.*?)</section>', page, re.DOTALL))


def table_of(markup, title):
    """The rows of the first table whose title starts so, each by its headings."""
    body = next(each for each in markup.split('<p class="title">')[1:] if text_of(each).startswith(title))
    rows = re.findall("<tr>(.*?)</tr>", body.partition("</table>")[0], re.DOTALL)
    header, *rows = ([text_of(cell) for cell in re.findall("<t[hd] .*?</t[hd]>", row, re.DOTALL)] for row in rows)
    return [dict(zip(header, row, strict=True)) for row in rows]
