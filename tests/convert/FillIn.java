import java.io.FileInputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.javarosa.core.model.DataType;
import org.javarosa.core.model.FormDef;
import org.javarosa.core.model.data.IAnswerData;
import org.javarosa.core.model.data.StringData;
import org.javarosa.core.model.instance.InstanceInitializationFactory;
import org.javarosa.core.model.instance.TreeElement;
import org.javarosa.xform.util.XFormAnswerDataParser;
import org.javarosa.xform.util.XFormUtils;

/**
 * Fills in an XForm with JavaRosa, the engine of ODK Collect, once for each line of a table with tabs.
 *
 * The arguments are the form, the table, and the file to write. That gets a line for each record and question:
 * its name, whether it is shown, whether its constraint holds, and its value.
 */
public class FillIn {
    public static void main(String[] arguments) throws Exception {
        FormDef form = XFormUtils.getFormFromInputStream(new FileInputStream(arguments[0]));
        form.initialize(true, new InstanceInitializationFactory());
        TreeElement root = form.getMainInstance().getRoot();
        List<String> lines = Files.readAllLines(Path.of(arguments[1]));
        String[] names = lines.get(0).split("\t");
        List<String> results = new ArrayList<>();
        for (String line : lines.subList(1, lines.size())) {
            String[] cells = line.split("\t", -1);
            for (int at = 0; at < names.length; at++) {
                TreeElement question = root.getChild(names[at], 0);
                form.setValue(answer(cells[at], question), question.getRef(), true);
            }
            for (int at = 0; at < root.getNumChildren(); at++) {
                TreeElement question = root.getChildAt(at);
                IAnswerData value = question.getValue();
                boolean allowed = form.evaluateConstraint(question.getRef(), value);
                String text = value == null ? "" : value.uncast().getString();
                results.add(question.getName() + "\t" + question.isRelevant() + "\t" + allowed + "\t" + text);
            }
        }
        Files.write(Path.of(arguments[2]), results);
    }

    private static IAnswerData answer(String cell, TreeElement question) {
        if (cell.isEmpty()) {
            return null;
        }
        DataType type = DataType.from(question.getDataType());
        if (type == DataType.CHOICE || type == DataType.MULTIPLE_ITEMS) {
            return new StringData(cell);
        }
        return XFormAnswerDataParser.getAnswerData(cell, question.getDataType());
    }
}
