import pytest

from controller.errors import InputError
from controller.workloads.generate.cdfs import read_cdf
from controller.workloads.generate.matrices import read_matrix

DEMANDS = {("a", "b"): 1.5, ("a", "c"): 2, ("b", "a"): 3, ("b", "c"): 4, ("c", "a"): 5, ("c", "b"): 6}


@pytest.mark.parametrize(
    "content",
    [
        "0 0\n1500   12.5\n20000 100",
        "# sizes\n0\t0\n\n1500 0.125  # most\n2e4\t1\n",
        "0 0\n1500 12,5\n20000 100",
        "0,0 0,0\n1500,0 0,125\n20000,0 1,0",
        "Flow sizes in 2010\nSize (kB);CDF\n0;0%\n1,5;12,5%\n20;100%\n;\n",
        "cdf, bytes\n0, 0\n0.125, 1500\n1, 20000",
        "0 1 0\n1500 1 0.125\n20000 1 1",
    ],
)
def test_every_form_of_a_cdf(saved, content):
    assert read_cdf(saved(content)).points == [(0, 0), (1500, 0.125), (20000, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 0\n9 50\n8 100", "line 3, column 1: '8' is below"),
        ("0 0\n8 50\n9 40", "line 3, column 2: '40' is below"),
        ("0 0\n8 50", "must be 1 or 100, not 50"),
        ("x 0\n8 1", "line 1, column 1: 'x' is not a number"),
        ("0 0\n8\n9 1", "line 2: expected 2 values"),
        ("size,cdf", "holds no lines"),
    ],
)
def test_a_bad_cdf_is_explained(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_cdf(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\na,0,1.5,2\nb,3,0,4\nc,5,6,0",
        "Demands\n\nfrom;C;A;B;Total\na;2;-;1,5;3,5\nb;4;3;-;7\nc;-;5;6;11\nTotal;6;8;7,5;21,5",
        "node,a,b,c\na,,1.5,2\nb,3,,4\nc,5,6,",
        "  a b c\na 9 1.5 2\nb 3 9 4\nc 5 6 9",
        "c,b,a,node\n2,1.5,0,a\n4,0,3,b\n0,6,5,c",
        "a,b,c\n0,1.5,2\n3,0,4\n5,6,0",
        "a 0 1.5 2\nb 3 0 4\nc 5 6 0",
        "Target,Source,Demand,Note\nb,a,1\nb,a,0.5,x\nc,a,2\na,b,3\nc,b,4\na,c,5\nb,c,6",
        "a b 1.5\na c 2\nb a 3\nb c 4\nc a 5\nc b 6",
    ],
)
def test_every_form_of_a_named_matrix(saved, content):
    matrix = read_matrix(saved(content))
    assert (matrix.demands, matrix.named) == (DEMANDS, True)


@pytest.mark.parametrize(
    "content",
    [
        "0 1.5 2\n3 0 4\n5 6 0",
        ",1.5,2\n3,,4\n5,6,",
        ",0,1,2\n0,0,1.5,2\n1,3,0,4\n2,5,6,0",
        "0 1 2 3 0 4 5 6 0\n0 2 2 3 0 4 5 6 0",
    ],
)
def test_every_form_of_a_numbered_matrix(saved, content):
    assert read_matrix(saved(content)).renamed(["a", "b", "c"]).demands == DEMANDS


@pytest.mark.parametrize(
    ("content", "number", "message"),
    [
        ("0 1 2\n3 0 4", None, "neither a square"),
        ("0 1\n-3 0", None, "line 2, column 1: '-3' is not between"),
        ("0 1 2\n3 0 4\n5 x 0", None, "line 3, column 2: 'x' is not a number"),
        ("1 0\n0 1", None, "no demand between"),
        ("node,a,b,c\n,0,1,2\n,3,0,4\n,5,6,0", None, "line 2, column 1: empty"),
        ("0 1 2 0", 2, "no matrix 2"),
        (",a,b\na,0,1\nc,1,0", None, "line 3, column 1: no column is called 'c'"),
    ],
)
def test_a_bad_matrix_is_explained(saved, content, number, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(content), number)


PAIRS = "0,5,6,0.5\n1,6,7,0.25\n2,7,5,0.125\n3,5,7,0.0625\n"
SHARES = [("5", "6", 0.5), ("6", "7", 0.25), ("7", "5", 0.125), ("5", "7", 0.0625)]


@pytest.mark.parametrize(
    "content",
    [
        "#pair_id,src,dst,pdf\n" + PAIRS,
        "Measured in May\n#pair_id,src,dst,pdf\n" + PAIRS,
        "Measured in May\n" + PAIRS,
        PAIRS,
        "4\n" + PAIRS.replace(",", " "),
        "".join(f"{src} {dst} {share}\n" for src, dst, share in SHARES),
        "?SNDlib native format\nDEMANDS (\n{})\n".format(
            "".join(f"D ( {src} {dst} ) 1 {share} UNLIMITED\n" for src, dst, share in SHARES)
        ),
        "<network><demands>{}</demands></network>".format(
            "".join(
                f"<demand><source>{src}</source><target>{dst}</target><demandValue>{share}</demandValue></demand>"
                for src, dst, share in SHARES
            )
        ),
    ],
    ids=["commented header", "title and header", "title", "ids", "count", "no ids", "SNDlib", "SNDlib XML"],
)
def test_every_form_of_a_list_of_pairs(saved, content):
    matrix = read_matrix(saved(content))
    assert matrix.demands == {(src, dst): share for src, dst, share in SHARES}
    assert matrix.summary.endswith("3 nodes, 4 demands, used as proportions")
    assert all("title" in notice for notice in matrix.notices)


def test_the_count_of_pairs_is_checked(saved):
    assert read_matrix(saved("# pairs: 9\n" + PAIRS)).notices == ["line 1 promises 9 pairs; 4 follow"]


def test_a_cdf_below_its_mean(saved):
    cdf = read_cdf(saved("17.5\n10 0.5\n40 1\n"))
    assert cdf.points == read_cdf(saved("10 0.5\n40 1\n")).points
    assert "line 1 is taken for a mean or a count" in cdf.notices[0]
    with pytest.raises(InputError, match="line 2: expected 2 values"):
        read_cdf(saved("size,share\n5,\n10,0.5\n40,1\n"))
