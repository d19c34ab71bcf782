import pytest

from labctl import code_pages
from labctl.files import read_text
from labctl.readers import read_table

NAMES = {
    "gbk": ["剪力墙", "试验架", "梁柱节点", "位移;荷载", "同济大学结构实验室", "反力架"],
    "big5": ["剪力牆", "國家地震工程研究中心"],
    "cp932": ["耐震壁", "変位;荷重", "ひずみ"],
    "cp949": ["전단벽", "변위;하중", "철근콘크리트"],
    "cp1250": ["Siła;Przemieszczenie", "Obciążenie", "Erő", "Zkušební rám", "Ściana"],
    "cp1251": ["Сила;Перемещение", "СТЕНД", "стена"],
    "cp1252": ["Prüfkörper", "Béton armé à 20 °C", "µm/m;N/mm²", "Força;Deslocação", "Ø 12", "Año 1º"],
    "cp1253": ["Δύναμη;Μετατόπιση", "Τοίχωμα"],
    "cp1254": ["Yük;Yer değiştirme"],
    "cp1256": ["ديوار برشي"],
}


@pytest.mark.parametrize("own", ["UTF-8", "cp1252"])
@pytest.mark.parametrize("encoding", NAMES)
def test_a_name_is_read_in_its_code_page(tmp_path, monkeypatch, caplog, own, encoding):
    monkeypatch.setattr(code_pages.locale, "getencoding", lambda: own)
    for name in NAMES[encoding]:
        (tmp_path / "rig.toml").write_bytes(f'name = "{name}"\n'.encode(encoding))
        assert read_text(tmp_path / "rig.toml") == f'name = "{name}"\n'
    assert own != "UTF-8" or not caplog.messages


def test_a_name_that_could_be_in_two_pages_is_flagged(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(code_pages.locale, "getencoding", lambda: "UTF-8")
    (tmp_path / "a.csv").write_bytes("Spēks;u\n0;0\n1;1\n".encode("cp1257"))
    assert "save it as UTF-8" in read_table(tmp_path / "a.csv").warnings[0]
    read_text(tmp_path / "a.csv")
    assert "a.csv: it is not UTF-8" in caplog.text


def test_the_pcs_own_page_settles_a_tie(monkeypatch):
    monkeypatch.setattr(code_pages.locale, "getencoding", lambda: "cp1257")
    assert code_pages.guess("Spēks".encode("cp1257")) == ("cp1257", None)
