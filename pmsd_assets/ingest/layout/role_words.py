"""What a column's name hints at, in the main European languages. Its values decide in the end."""

import re
import unicodedata
from functools import cache

# The exact names of process-mining tools, without case, spaces and punctuation. A match in an earlier tier wins,
# and different columns that match in the same tier are ambiguous.
USUAL_NAMES = {
    "case": (
        "caseconceptname",
        "caseid casekey caseidentifier",
        "case casenumber caseno casenr casename traceid trace processinstanceid processinstance",
        "ticketid ticket orderid ordernumber incidentid patientid applicationid requestid claimid fallid",
    ),
    "activity": (
        "conceptname",
        "activity activityname activityen",
        "activityde activitylabel eventname taskname task",
        "event action step operation activityid",
    ),
    "resource": (
        "orgresource",
        "resource resourcename",
        "resourceid",
        "user username userid performer originator employee agent worker assignee operator executor",
        "orggroup",
    ),
    "start": (
        "starttimestamp timestart timestampstart",
        "starttime startdatetime eventstart activitystart",
        "start started startedat startts begin begintime",
        "startdate",
    ),
    "end": (
        "completetimestamp endtimestamp timecomplete timeend timestampend",
        "endtime completetime completiontime enddatetime finishtime eventend activityend eventtimeend",
        "end ended endedat endts complete completed completedat finish finished finishedat",
        "enddate completedate completiondate",
    ),
    "timestamp": (
        "timetimestamp",
        "timestamp eventtime eventtimestamp",
        "datetime time ts ddmmyyyyhhmm",
        "date eventdate",
    ),
    "lifecycle": ("lifecycletransition", "lifecycle transition", "eventtype"),
    "instance": ("conceptinstance", "activityinstance activityinstanceid"),
}

# Words by meaning, without accents. A * stands for any letters, since many languages join their words.
_WORDS = {
    "opened": "creat* open* submit* submission reported received raised logged requested filed admi[st]* arriv* "
    "regist* entered erstell* angelegt anlage* *eroffn* geoffnet eingang* eingegangen gemeldet erfass* cree* ouver* "
    "recu reception cread* creacion abiert* apert* creaz* criad* criacao abert* aangemaakt aanmaak* geopend "
    "ontvang* skapad utworz* opprettet oprettet luotu vytvor*",
    "closed": "clos* resol* solved complet* done finish* end ended endet discharg* stop* *schlossen *schluss* "
    "schliess* erledig* gelost losung* ende endzeit* enddatum beendet fertig* ferme* clotur* fin termin[ea]* cerrad* "
    "cierre resuelt* finaliz* chius* risol* fine fechad* fechamento encerr* fim conclu* *gesloten opgelost afgerond "
    "afgehandeld eind* stangd avslutad zamkn* zakoncz* koniec lukket suljettu uzavr* slut*",
    "cancelled": "cancel* reject* withdraw* abandon* declined stornier* abgelehnt abgebrochen annul* anulad* "
    "geannuleerd duplicate",
    "start": "start* begin* began begonnen gestart* anfang* debut inici* inizi* poczat*",
    "planned": "due *due deadline target* plan* schedul* expect* estimat* promis* forecast sla expir* *birth* dob born "
    "reminder follow fallig* frist* geplant soll* ziel* geburt* echeance prevu* limite naissance vencim* previst* "
    "nacim* nascim* scadenza nascita verval* gepland geboorte*",
    "due": "due deadline sla breach* target promis* fallig* frist* echeance limite vencim* scadenza verval*",
    "updated": "updat* modif* changed last lastupd* lastmod* lastactiv* lastchang* latest viewed edited export* "
    "extract* load* snapshot sync* import* aktualis* geandert anderung* letzte* maj jour derniere actualiz* "
    "ultim* aggiorn* atualiz* gewijzigd bijgewerkt",
    "duration": "*duration* dur elapsed spent worked effort length taken minutes mins hours hrs seconds secs "
    "*dauer minuten stunden sekunden duree duracion durata duracao *duur",
    "clock": "*time* tim clock *zeit* *zet *uhr* heure hora ora orario *tijd* tid klo* godzina",
    "when": "date* *date *dat *datum time* *time *stamp ts dt at on am le el op data fecha *zeit* *zet heure hora "
    "ora *tijd* tid day tag utc gmt de di of the la",
    "case": "case* ticket* issue* incident* order* request* claim* application* patient* invoice* document* doc "
    "bug* workitem record complaint* loan* process* instance vorgang* fall* auftrag* bestell* antrag* beleg* "
    "dossier* demande commande caso* expediente* pedido* solicitud* pratica ordine richiesta chamado* zaak* "
    "aanvraag* arende* spraw* zglosz* sak* sag*",
    "id": "id iid ident* key number no nr num numer* *nummer *nr code ref reference kennung codigo codice unique",
    "item": "item line position pos posnr ebelp ligne linea riga regel",
    "activity": "activit* *aktivit* actividad* attivit* atividad* task* tache* tarea* tarefa taak step* *schritt* "
    "etap* paso passo stap event* evenement ereignis* gebeurtenis action aktion accion azione acao actie "
    "*tatigkeit* aufgabe czynnos* handelse operation operacion operazione",
    "resource": "assign* owner agent* technician handler responsab* responsible resource* user* worker employee "
    "*bearbeiter* benutzer* mitarbeiter* verantwortlich* zugewiesen* zustandig* ressource* utilisateur attribue* "
    "usuario recurso asignad* utente risorsa operatore assegnat* medewerker behandelaar gebruiker anvandare "
    "handlaggare uzytkownik pracownik",
    "team": "team* *group queue department agency unit *gruppe abteilung equipe groupe equipo grupo departamento "
    "gruppo reparto groep afdeling",
    "status": "*status* state stage phase etat statut estado stato zustand toestand stan fase",
    "field": "field* property attribute feld* champ campo veld",
    "old": "old* from* previous prev before prior alt* von ancien* anterior vecchi* oud* van",
    "new": "new* to tostring tovalue after neu* nach nouve* nuev* nuov* nov[oa] nieuw* naar",
    "value": "*value *string *wert valeur valor* waarde",
    # Wrappers that web services and databases put around a name.
    "filler": "fields system sys custom field microsoft vsts common source node attributes properties work item "
    "service name display displayname login to full",
}
_PATTERNS = {meaning: re.compile("|".join(words.replace("*", "[a-z]*").split())) for meaning, words in _WORDS.items()}


def plain(name: str) -> str:
    """A name in lower case, without spaces and punctuation: `Case ID` as `caseid`."""
    return re.sub(r"[\W_]+", "", name.casefold())


@cache
def words_of(name: str) -> tuple[str, ...]:
    """`fields.createdAt (2)` as fields, created, at."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r" \(\d+\)$", "", name))
    unaccented = unicodedata.normalize("NFKD", spaced.casefold().replace("ł", "l")).encode("ascii", "ignore").decode()
    return tuple(part for word in re.findall(r"[a-z]+", unaccented) for part in _unjoined(word))


def _unjoined(word: str) -> tuple[str, ...]:
    """`duedate` as due and date, so that a date which is no event is known in one word, too."""
    joined = re.fullmatch(r"([a-z]+?)(datetime|date|time|dt)", word)
    if joined and any(_PATTERNS[meaning].fullmatch(joined[1]) for meaning in ("planned", "updated", "status")):
        return joined.groups()
    return (word,)


def hints(name: str, *meanings: str) -> bool:
    """Whether a word of the name has one of these meanings."""
    return any(_PATTERNS[meaning].fullmatch(word) for meaning in meanings for word in words_of(name))


def other_words(name: str, *meanings: str) -> int:
    """The number of words with none of these meanings. The fewer, the more surely the name means just that."""
    return sum(not hints(word, *meanings, "filler") for word in words_of(name))


def plainest(names: list[str], *meanings: str, besides: tuple[str, ...] = ()) -> list[str]:
    """The names that hint at one of the meanings, those with the fewest other words first."""
    hinting = [name for name in names if hints(name, *meanings)]
    return sorted(hinting, key=lambda name: other_words(name, *meanings, *besides))


def usual_tier(name: str, role: str) -> int | None:
    """The tier of `USUAL_NAMES` that holds this name."""
    bare = plain(re.sub(r" \(\d+\)$", "", name))
    return next((number for number, tier in enumerate(USUAL_NAMES[role]) if bare in tier.split()), None)
