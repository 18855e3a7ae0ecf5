"""What a grant asks of its destination: a file, a folder, a link or a deletion."""

from controller.mover.files.deletions import Deletion
from controller.mover.files.destination import Destination
from controller.mover.files.folders import Folder
from controller.mover.files.links import Link
from controller.mover.files.partials import Partials
from controller.mover.files.root import Root
from controller.mover.files.target import Target
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant


def target_of(root: Root, partials: Partials, grant: Grant, copy: FileCopy, was_permitted: bool) -> Target:
    if copy.delete:
        return Deletion(root, grant, copy, was_permitted)
    if copy.symlink:
        return Link(root, grant, copy, was_permitted)
    if copy.is_folder:
        return Folder(root, copy, was_permitted)
    return Destination(root, partials, grant, copy, was_permitted)
