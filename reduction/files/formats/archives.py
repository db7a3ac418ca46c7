"""The one network in a folder or a zip archive."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from reduction.errors import InputError
from reduction.files.contents import check_bytes, log, read_start
from reduction.files.formats.matrix_files import is_matrix_market, matrix_files

_ASIDE = re.compile(r"(?i)\..*|(readme|licen[cs]e|copying|citation)\b.*|.*\.(md|html?|pdf|png|jpe?g|bib)")
_MOST_FILES, _PROSE_BYTES = 20, 4000


def is_archive(data: bytes) -> bool:
    """As opposed to a workbook, which is a zip file too."""
    return data.startswith(b"PK\3\4") and b"[Content_Types].xml" not in data


@contextmanager
def unpacked(data: bytes) -> Iterator[Path]:
    """A folder with the archive's files. Their own folders are dropped, so that none lands elsewhere."""
    with TemporaryDirectory() as folder:
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [member for member in archive.infolist() if not member.is_dir()]
            check_bytes(sum(member.file_size for member in members))
            for member in members:
                name = PurePosixPath(re.sub(r"[\\:]", "/", member.filename)).name
                if name and not _ASIDE.fullmatch(name):
                    with (Path(folder) / name).open("xb") as stream:
                        stream.write(archive.read(member))
        except InputError:
            raise
        except FileExistsError:
            raise InputError(f"the archive holds {name} twice; unpack it, and name one network") from None
        except Exception as error:  # zipfile raises many kinds on a damaged or locked archive
            raise InputError(f"this is not a readable zip archive ({error})") from error
        yield Path(folder)


def only_network(folder: Path) -> Path:
    """The one file of data, or the A or K of a system."""
    every = sorted(path for path in folder.iterdir() if path.is_file() and not _ASIDE.fullmatch(path.name))
    files = [path for path in every if not _is_prose(path)] if 1 < len(every) < _MOST_FILES else every
    for path in files if len(files) < _MOST_FILES else ():
        # Collections describe a network in a text file of the same name, and list the names of a system's ports.
        described = path.suffix in (".gml", ".graphml", ".gexf", ".net") and path.with_suffix(".txt")
        system = matrix_files(path).values() if is_matrix_market(path) else ()
        beside = [file for file in files if system and not is_matrix_market(file)]
        if set(files) <= {path, described, *system, *beside}:
            unread = [file.name for file in every if file != path and file not in system]
            log.info("Read %s%s.", path.name, f", and not {', '.join(unread)}" if unread else "")
            return path
    names = ", ".join(path.name for path in files[:10]) or "no file of data"
    raise InputError(
        f"a folder or an archive must hold one network, and this holds {names}; name the network's own file"
    )


def _is_prose(path: Path) -> bool:
    """A note has sentences where a table has labels and numbers."""
    if path.suffix.lower() not in ("", ".txt", ".text", ".rst", ".log", ".info"):
        return False
    lines = [line.split() for line in read_start(path, _PROSE_BYTES).decode("latin-1").splitlines()]
    lines = [words for words in lines if words and words[0][0] not in "#%"]
    sentences = sum(len(words) > 3 and 2 * sum(map(str.isalpha, words)) > len(words) for words in lines)
    return 2 * sentences >= len(lines) > 0
